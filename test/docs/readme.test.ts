import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect, test } from 'vitest';
import { corpusCopy, ROOT, tempFolder } from '../support/files.js';
import { mustRun, programPath, runTool } from '../support/run.js';

const README = readFileSync(join(ROOT, 'README.md'), 'utf8');

function blocks(language: string): string[] {
  return Array.from(
    README.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms')),
    ([, text]) => text!,
  );
}

/** What looks like a built checkout with the package installed, and may be written to. */
function checkout() {
  const [cwd, bin] = [tempFolder(), tempFolder()];
  for (const folder of ['dist', 'node_modules']) mkdirSync(join(cwd, folder));
  for (const name of readdirSync(join(ROOT, 'dist')).filter((name) => name !== 'sample')) {
    symlinkSync(join(ROOT, 'dist', name), join(cwd, 'dist', name));
  }
  symlinkSync(join(ROOT, 'corpus'), join(cwd, 'corpus'));
  symlinkSync(ROOT, join(cwd, 'node_modules/incorekit'));
  symlinkSync(programPath('incorekit'), join(bin, 'incorekit'));
  symlinkSync(process.execPath, join(bin, 'node'));
  return { cwd, env: { PATH: bin + delimiter + process.env.PATH } };
}

test('the first command embeds a digest', () => {
  const [command] = blocks('sh');
  expect(mustRun('sh', ['-ec', command!.replace('npm ci && ', '')], checkout())).toContain('embedded');
});

test('each transcript is what its commands print', () => {
  const options = checkout();
  const steps = blocks('console').flatMap((block) => block.split(/^\$ /m).slice(1));
  expect(steps.length).toBeGreaterThan(3);
  for (const step of steps) {
    const [command] = step.split('\n');
    expect(`${command}\n${runTool('sh', ['-c', `exec 2>&1; ${command}`], options).stdout}`).toBe(step);
  }
});

test('the program prints what its comment says', () => {
  const [options, [program]] = [checkout(), blocks('js')];
  corpusCopy('elf-x64-aware.so', join(options.cwd, 'libcrypto.so'));
  writeFileSync(join(options.cwd, 'main.mjs'), program!);
  expect(mustRun(process.execPath, ['main.mjs'], options)).toBe(`${/\/\/ (.*)\n$/.exec(program!)![1]}\n`);
});
