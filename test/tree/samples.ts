import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scan, type FileReport, type ScanOptions } from '../../src/index.js';
import type { Members } from '../support/archives.js';
import { corpusBytes, tempFolder } from '../support/files.js';
import { withFlippedBit } from '../support/samples.js';

export * from './writers.js';

export const VALID = corpusBytes('elf-x64-aware.embedded');
export const CHANGED = withFlippedBit('elf-x64-aware.embedded');
export const TEXT = Buffer.from('no binary\n');

export function folderOf(files: Members): string {
  const root = tempFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content);
  }
  return root;
}

export async function reportsOf(path: string, options?: ScanOptions): Promise<FileReport[]> {
  const reports: FileReport[] = [];
  for await (const report of scan(path, { jobs: 1, ...options })) reports.push(report);
  return reports;
}

/** `NAME: STATUS` for each report, with its error or the reason that it was not examined in place of the status. */
export async function rowsOf(files: Members, options?: ScanOptions): Promise<string[]> {
  const root = folderOf(files);
  return (await reportsOf(root, options)).map(
    ({ path, status, error, unexamined }) =>
      `${path!.slice(root.length + 1)}: ${error?.message ?? unexamined?.reason ?? status}`,
  );
}
