import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { corpusEntries } from '../../../corpus/manifest.js';
import { imagesOf } from '../../image/support.js';
import { corpusBytes, corpusPath, tempFolder } from '../../support/files.js';
import { mustRun } from '../../support/run.js';
import { compareWithLlvm } from './llvm.js';

test.each(corpusEntries())('$name reads as llvm-readobj reads it', ({ name, modules }) => {
  const images = imagesOf(corpusBytes(name));
  if (modules.length < 2) return compareWithLlvm(corpusPath(name), images[0]!);
  const archs = mustRun('llvm-lipo-19', ['-archs', corpusPath(name)])
    .trim()
    .split(' ');
  expect(images.map(({ arch }) => arch.replace('aarch64', 'arm64'))).toEqual(archs);
  archs.forEach((arch, index) => {
    const thin = join(tempFolder(), arch);
    mustRun('llvm-lipo-19', ['-thin', arch, '-output', thin, corpusPath(name)]);
    const { reader } = images[index]!;
    expect(reader.bytes(0, reader.size, 'the slice').equals(readFileSync(thin))).toBe(true);
    compareWithLlvm(thin, images[index]!);
  });
});
