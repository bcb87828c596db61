import { expect } from 'vitest';
import { corpusEntry, type CorpusEntry } from '../../corpus/manifest.js';
import { verify, type Input, type ModuleReport, type Options } from '../../src/index.js';
import { corpusBytes } from './files.js';

export function onlyModule(input: Input, options?: Options): ModuleReport {
  const { modules } = verify(input, options);
  expect(modules).toHaveLength(1);
  return modules[0]!;
}

export function codesOf({ findings }: ModuleReport): string[] {
  return findings.map(({ code }) => code);
}

/** What a user has to tell: an unpatched BoringSSL module does not say which hash it uses. */
export function optionsFor({ modules, state }: CorpusEntry): Options {
  return state === 'unpatched' && modules[0]?.digest?.length === 128 ? { hash: 'sha512' } : {};
}

/** A corpus file with a digest put into its first slot by hand, by default the one that it printed. */
export function withDigest(name: string, digest = corpusEntry(name).modules[0]!.digest!): Buffer {
  const bytes = corpusBytes(name);
  const { slotOffset, slotEncoding } = corpusEntry(name).modules[0]!;
  bytes.write(digest, slotOffset!, slotEncoding === 'hex' ? 'latin1' : 'hex');
  return bytes;
}
