import { createHmac } from 'node:crypto';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'vitest';
import { verify, type ModuleReport, type Options } from '../../../src/index.js';
import { tempFolder } from '../../support/files.js';
import { writeElf, type ElfSpec } from './elf.js';

export const REDHAT = 'orboDeJITITejsirpADONivirpUkvarP';
export const SUSE = 'ppaksykemnsecgtsttplmamstKMEs';
export const HMACCALC = 'FIPS-FTW-RHT2009';
export const OPENSSL = Buffer.from('f4556650ac31d35461610bac4ed81b1a181b2d8a43ea2854cbae22ca74560813', 'hex');

export function mac(bytes: Uint8Array, key: string | Buffer = REDHAT, hash = 'sha256'): string {
  return createHmac(hash, key).update(bytes).digest('hex');
}

export const library = (soname: string, spec: ElfSpec = {}): Buffer => writeElf({ soname, ...spec }).bytes;

export type Files = Record<string, string | Buffer | { link: string }>;

/** A new root with these files. Returns the function that gives a path under it. */
export function system(files: Files): (path?: string) => string {
  const root = tempFolder();
  for (const [name, content] of Object.entries(files)) {
    const path = join(root, name);
    mkdirSync(dirname(path), { recursive: true });
    if (typeof content === 'object' && 'link' in content) symlinkSync(content.link, path);
    else writeFileSync(path, content);
  }
  return (path = '') => join(root, path);
}

/** Changes a constant of a file from `writeElf`, and returns the new content. */
export function change(path: string): Buffer {
  const bytes = readFileSync(path);
  bytes[bytes.indexOf('changeable')]! ^= 1;
  writeFileSync(path, bytes);
  return bytes;
}

export function moduleOf(path: string | Buffer, options?: Options): ModuleReport {
  const { modules } = verify(path, options);
  expect(modules).toHaveLength(1);
  return modules[0]!;
}

/** The status, then the code of each finding. */
export function verdict(path: string | Buffer, options?: Options): string {
  const { status, findings } = moduleOf(path, options);
  return [status, ...findings.map(({ code }) => code)].join(' ');
}

export function messagesOf(path: string, options?: Options): string {
  return moduleOf(path, options)
    .findings.map(({ message }) => message)
    .join('\n');
}

export const text = (path: string): string => readFileSync(path, 'latin1');

/** What editors and shells make of a text file. */
export const EDITS = {
  'CRLF line endings': (content: string) => content.replaceAll('\n', '\r\n'),
  'a byte-order mark': (content: string) => `\ufeff${content}`,
  'UTF-16 text': (content: string) => Buffer.from(`\ufeff${content}`, 'utf16le'),
  'upper-case digits': (content: string) =>
    content.replace(/[\da-f]{64,}/g, (digits) => digits.toUpperCase()),
};
