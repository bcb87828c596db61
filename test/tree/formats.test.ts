import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { withoutModule } from '../support/samples.js';
import {
  arOf,
  CHANGED,
  cpioEntry,
  cpioOf,
  paxHeader,
  rowsOf,
  rpmOf,
  sparseEntries,
  strippedRpmOf,
  tarEntry,
  tarHardLink,
  tarLink,
  tarOf,
  TEXT,
  VALID,
  zipOf,
} from './samples.js';

const join = (...parts: (Buffer | string)[]) => Buffer.concat(parts.map((part) => Buffer.from(part)));

describe('tar', () => {
  const hole = VALID.indexOf(Buffer.alloc(600));
  const LONG = `${'long/'.repeat(30)}m`;

  test.each<[string, Buffer, string[]]>([
    ...Object.entries(sparseEntries('m', VALID, hole, hole + 600)).map(
      ([form, entry]): [string, Buffer, string[]] => [
        `a sparse member of form ${form}`,
        tarOf(entry, tarEntry('next', CHANGED)),
        ['m: valid', 'next: mismatch'],
      ],
    ),
    ['no padding and no end', tarEntry('m', VALID).subarray(0, 512 + VALID.length), ['m: valid']],
    [
      'an incremental folder',
      tarOf(tarEntry('d/', join('Ym\0\0'), 'D'), tarEntry('d/m', VALID)),
      ['d/m: valid'],
    ],
    [
      'a GNU long name',
      tarOf(tarEntry('@', join(LONG, '\0'), 'L'), tarEntry('cut', VALID)),
      [`${LONG}: valid`],
    ],
    ['a prefix', tarOf(tarEntry('m', VALID, '0', { 345: 'usr' })), ['usr/m: valid']],
    [
      'a pax size',
      tarOf(
        paxHeader(`size=${VALID.length}`, 'path=m'),
        tarEntry('cut', VALID, '0', { 124: '0'.repeat(11) }),
      ),
      ['m: valid'],
    ],
    ['an unknown type', tarOf(tarEntry('m', VALID, 'Z')), ['m: valid']],
    [
      'links',
      tarOf(tarLink('soft', 'm'), tarEntry('m', VALID), tarHardLink('hard', 'm')),
      ['m: valid', 'hard: valid'],
    ],
    [
      'a member written through a link',
      tarOf(tarLink('lib', 'usr'), tarEntry('lib/m', VALID)),
      ['usr/m: valid'],
    ],
    ['a member that is replaced', tarOf(tarEntry('m', CHANGED), tarEntry('./m', VALID)), ['./m: valid']],
    [
      'a member after the end, which replaces nothing',
      join(tarOf(tarEntry('m', CHANGED)), tarOf(tarEntry('m', VALID))),
      ['m: mismatch', 'm: valid'],
    ],
    [
      'a name with .., which replaces nothing',
      tarOf(tarEntry('m', CHANGED), tarEntry('../m', TEXT), tarEntry('../n', CHANGED), tarEntry('n', TEXT)),
      ['m: mismatch', '../n: mismatch'],
    ],
    ['a binary after the end', join(tarOf(tarEntry('a', TEXT)), CHANGED), ['(trailing data): mismatch']],
  ])('with %s', async (_name, tar, rows) => {
    const under = (archive: string) => rows.map((row) => `${archive}!${row}`);
    expect(await rowsOf({ a: tar, b: gzipSync(tar) })).toEqual([...under('a'), ...under('b')]);
  });

  test('with a damaged header keeps what came before, and says so', async () => {
    const tar = tarOf(tarEntry('m', VALID), tarEntry('n', CHANGED).fill('?', 20, 21));
    expect(await rowsOf({ a: tar })).toEqual([
      'a!m: valid',
      expect.stringMatching(/^a: .* has a wrong checksum/),
    ]);
  });

  test('with holes larger than the limit does not fill them', async () => {
    const tar = tarOf(paxHeader(`GNU.sparse.size=${2 ** 40}`, 'GNU.sparse.map=0,512'), tarEntry('m', VALID));
    expect(await rowsOf({ a: tar })).toEqual([
      expect.stringMatching(/^a!m: is larger than .*--max-member-size/),
    ]);
  });
});

describe('zip', () => {
  const zip = zipOf([{ name: 'm', data: CHANGED, method: 8 }]);

  test.each([
    ['a script', join('#!/bin/sh\nexec java -jar "$0"\n', zip)],
    ['a jmod header', join('JM\x01\0', zip)],
    ['a program', join(withoutModule(), zip)],
    ['trailing bytes', join(zip, 'PK\x05\x06', 'x'.repeat(70_000))],
  ])('with %s, on disk and as a member', async (_name, file) => {
    const rows = await rowsOf({ a: file, b: gzipSync(tarOf(tarEntry('z', file))) });
    expect(rows).toEqual(['a!m: mismatch', 'b!z!m: mismatch']);
  });

  test('whose count of entries has wrapped round', async () => {
    const wrapped = zipOf(['a', 'b', 'm'].map((name) => ({ name, data: name === 'm' ? CHANGED : TEXT })));
    wrapped.writeUInt32LE(0x10001, wrapped.length - 14);
    expect(await rowsOf({ a: wrapped })).toEqual(['a!m: mismatch']);
  });

  test('has each member judged, whatever its name', async () => {
    const names = ['m', 'm', 'Main.class', 'dos\\\x82'];
    expect(await rowsOf({ a: zipOf(names.map((name) => ({ name, data: VALID, method: 8 }))) })).toEqual(
      ['m', 'm', 'Main.class', 'dos/é'].map((name) => `a!${name}: valid`),
    );
  });

  test('with a wrong checksum is not believed', async () => {
    expect(await rowsOf({ a: zipOf([{ name: 'm', data: VALID, method: 8, crc: 1 }]) })).toEqual([
      "a!m: the zip is damaged: the member's checksum is wrong",
    ]);
  });

  test('that is cut short after an inner zip does not pass for that', async () => {
    const outer = zipOf([
      { name: 'm', data: CHANGED },
      { name: 'z', data: zipOf([{ name: 't', data: TEXT }]) },
    ]);
    expect(await rowsOf({ a: outer.subarray(0, -40) })).toEqual([
      expect.stringMatching(/^a: .*may be cut short/),
    ]);
  });
});

describe('packages', () => {
  const cpio = cpioOf(cpioEntry('./bin/m', CHANGED));

  test.each<[string, Buffer, string[]]>([
    [
      'a deb',
      arOf({ 'debian-binary': TEXT, 'data.tar.gz': gzipSync(tarOf(tarEntry('m', VALID))) }),
      ['data.tar.gz!m: valid'],
    ],
    ['an rpm', rpmOf(gzipSync(cpio)), ['./bin/m: mismatch']],
    ['an rpm whose payload has no names', strippedRpmOf('m', VALID), ['./bin/m: valid']],
    [
      'an initramfs',
      join(cpioOf(cpioEntry('early', VALID)), gzipSync(cpio)),
      ['early: valid', './bin/m: mismatch'],
    ],
    [
      'a cpio whose last hard link has the data',
      cpioOf(cpioEntry('a', undefined, { links: 2 }), cpioEntry('b', VALID, { links: 2 })),
      ['b: valid', 'a: valid'],
    ],
  ])('%s is opened', async (_name, file, rows) => {
    expect(await rowsOf({ p: file })).toEqual(rows.map((row) => `p!${row}`));
  });

  test.each([
    ['cpio', cpioEntry('a', TEXT)],
    ['rpm', rpmOf(Buffer.alloc(0))],
    ['ar', arOf({ a: VALID }).subarray(0, 1000)],
  ])('a %s that is cut short is an error', async (_name, file) => {
    expect(await rowsOf({ p: file })).toEqual([
      expect.stringMatching(/^p: the .* is damaged: it is cut short/),
    ]);
  });
});
