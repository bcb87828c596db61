import { rmSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { embed, verify } from '../../src/index.js';
import {
  change,
  EDITS,
  library,
  mac,
  messagesOf,
  moduleOf,
  REDHAT,
  system,
  text,
  verdict,
  type Files,
} from './side-files/samples.js';

const COVERED = ['libnettle.so.8', 'libhogweed.so.6', 'libgmp.so.10'];
const GNUTLS = 'usr/lib64/libgnutls.so.30';
const FORMS = {
  hex: ['%.*s/.%s.hmac'],
  '.gnutls.hmac': [
    'format-version',
    '%.*s/.gnutls.hmac',
    'Library path for %s does not match with HMAC file',
  ],
  '.libgnutls.so.30.hmac': ['format-version', '%.*s/.%s.hmac'],
};
type Form = keyof typeof FORMS;

function libraries(form: Form, needed = COVERED): Record<string, Buffer> {
  const texts = [REDHAT, 'GNUTLS_FORCE_FIPS_MODE', 'Enabled GnuTLS 3.7.8 logging...', ...FORMS[form]];
  return {
    'libgnutls.so.30': library('libgnutls.so.30', { needed, exports: ['gnutls_global_init'], texts }),
    ...Object.fromEntries(needed.map((name) => [name, library(name)])),
  };
}

function ini(all: Record<string, Buffer>, folder = '/lib64'): string {
  const entries = Object.entries(all).map(
    ([name, bytes]) => `[${name}]\npath = ${folder}/${name}\nhmac = ${mac(bytes)}\n`,
  );
  return `[global]\nformat-version = 1\n${entries.join('')}`;
}

function install(form: Form, edit: (content: string) => string | Buffer = String, needed = COVERED) {
  const all = libraries(form, needed);
  const files: Files = { lib64: { link: 'usr/lib64' } };
  for (const [name, bytes] of Object.entries(all)) {
    files[`usr/lib64/${name}`] = bytes;
    if (form === 'hex') files[`usr/lib64/.${name}.hmac`] = edit(`${mac(bytes)}\n`);
  }
  if (form !== 'hex') files[`usr/lib64/${form}`] = edit(ini(all));
  const at = system(files);
  return { all, at, path: at(GNUTLS), options: { root: at() } };
}

describe.each(Object.keys(FORMS) as Form[])('the form %s', (form) => {
  test('is valid with its three libraries, with a root and without', () => {
    const { all, path, options } = install(form);
    expect(verdict(path)).toBe('valid');
    expect(moduleOf(path, options)).toMatchObject({
      scheme: 'gnutls',
      version: '3.7.8',
      computed: mac(all['libgnutls.so.30']!),
      covers: COVERED.map((name) => ({ status: 'valid', computed: mac(all[name]!) })),
      findings: [],
    });
  });

  test.each(COVERED)('fails with a changed %s, names it, and is mended', (name) => {
    const { all, at, path, options } = install(form);
    const changed = change(at(`usr/lib64/${name}`));
    expect(verdict(path, options)).toBe('mismatch covered-file-fails');
    expect(messagesOf(path, options)).toContain(at(`usr/lib64/${name}`));
    expect(embed(path, options).status).toBe('valid');
    if (form === 'hex') expect(text(at(`usr/lib64/.${name}.hmac`))).toBe(`${mac(changed)}\n`);
    else expect(text(at(`usr/lib64/${form}`))).toBe(ini({ ...all, [name]: changed }));
  });

  test('is undetermined while a library is not at hand', () => {
    const { at, path, options } = install(form);
    rmSync(at('usr/lib64/libgmp.so.10'));
    expect(moduleOf(path, options)).toMatchObject({
      status: 'undetermined',
      reason: expect.stringContaining('libgmp.so.10'),
    });
    change(path);
    expect(embed(path, options).warnings).toMatchObject([{ code: 'covered-file-absent' }]);
  });

  test('does not ask for a library that was linked statically', () => {
    const { path, options } = install(form, String, COVERED.slice(0, 2));
    expect(moduleOf(path, options)).toMatchObject({ status: 'valid', covers: { length: 2 } });
  });
});

test.each(['.gnutls.hmac', '.libgnutls.so.30.hmac'] as const)('embed makes a missing %s', (form) => {
  const { all, at, path, options } = install(form);
  rmSync(at(`usr/lib64/${form}`));
  expect(verdict(path, options)).toMatch(/^unpatched side-file-missing( library-path-assumed)?$/);
  embed(path, options);
  expect(text(at(`usr/lib64/${form}`))).toBe(ini(all));
});

test('cure of library-path-differs: only the form that compares paths minds them', () => {
  const moved = (content: string) => content.replaceAll('/lib64/', '/opt/');
  const newer = install('.libgnutls.so.30.hmac', moved);
  expect(verdict(newer.path, newer.options)).toBe('valid');
  const { all, at, path, options } = install('.gnutls.hmac', moved);
  expect(moduleOf(path).findings).toMatchObject([{ code: 'library-path-differs', severity: 'warning' }]);
  expect(moduleOf(path, options).findings[0]).toMatchObject({
    code: 'library-path-differs',
    severity: 'error',
  });
  embed(path, options);
  expect(text(at('usr/lib64/.gnutls.hmac'))).toBe(ini(all));
});

test('a recorded path does not lead out of the root', () => {
  const { all, at, path, options } = install('.libgnutls.so.30.hmac');
  const outside = system({ 'libgmp.so.10': all['libgmp.so.10']! });
  rmSync(at('usr/lib64/libgmp.so.10'));
  for (const folder of [outside(), `/../../../../../../..${outside()}`]) {
    writeFileSync(at('usr/lib64/.libgnutls.so.30.hmac'), ini(all, folder));
    expect(verify(path, options).status).toBe('undetermined');
  }
});

test.each([
  ['.gnutls.hmac', 'CRLF line endings', 'valid side-file-edited'],
  ['.gnutls.hmac', 'a byte-order mark', 'valid side-file-edited'],
  ['.gnutls.hmac', 'upper-case digits', 'valid side-file-edited'],
  ['.gnutls.hmac', 'UTF-16 text', 'mismatch side-file-rejected'],
  ['hex', 'upper-case digits', 'valid side-file-edited'],
  ['hex', 'CRLF line endings', 'mismatch side-file-rejected'],
] as const)('%s with %s: %s', (form, name, expected) => {
  const { path, options } = install(form, EDITS[name]);
  expect(verdict(path, options).slice(0, expected.length)).toBe(expected);
  expect(messagesOf(path, options)).toContain(name);
  expect(embed(path, options).status).toBe('valid');
});

test.each([
  [
    'comments and colons',
    (content: string) => `; note\n${content.replaceAll(' = ', ': ').replaceAll('\n', ' ; x\n')}`,
    'valid',
  ],
  [
    'an indented hmac, which continues the path',
    (content: string) => content.replace('hmac', ' hmac'),
    'unpatched',
  ],
  ['another version', (content: string) => content.replace('version = 1', 'version = 2'), 'mismatch'],
  ['a short hmac', (content: string) => content.replace(/hmac = ../, 'hmac = '), 'mismatch'],
])('a file with %s', (_, edit, status) => {
  const { path, options } = install('.libgnutls.so.30.hmac', edit);
  expect(verify(path, options).status).toBe(status);
});

test('a build without the check is no module', () => {
  expect(verify(library('libgnutls.so.30', { exports: ['gnutls_global_init'] })).status).toBe('no-module');
});
