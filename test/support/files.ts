import { chmodSync, copyFileSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** A new empty folder, which is removed when the run ends. */
export function tempFolder(): string {
  return mkdtempSync(join(process.env.INCOREKIT_TEST_FOLDER!, 't'));
}

/** Writes a file into a new folder and returns its path. */
export function tempFile(content: string | Uint8Array, name = 'file'): string {
  const path = join(tempFolder(), name);
  writeFileSync(path, content);
  return path;
}

export function corpusPath(name: string): string {
  return join(ROOT, 'corpus/bin', name);
}

export function corpusBytes(name: string): Buffer {
  return readFileSync(corpusPath(name));
}

/** A writable, executable copy of a corpus binary, by default in a new folder. */
export function corpusCopy(name: string, path = join(tempFolder(), basename(name))): string {
  copyFileSync(corpusPath(name), path);
  chmodSync(path, 0o755);
  return path;
}
