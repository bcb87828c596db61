import { expect, test } from 'vitest';
import { applyEdits } from '../../src/io/edits.js';
import { faultOf, imageOf, imagesOf, withField } from '../image/support.js';
import { corpusBytes } from '../support/files.js';
import { DIRECTORY_AT, fat, machO, signed } from './samples.js';

/** It straddles two 4 KiB pages. */
const EDIT = { offset: 0xffc, bytes: Buffer.from('a digest'), purpose: 'digest' };
const EDITED = { [EDIT.offset]: EDIT.bytes };

test.each([
  [[1], 12, 2],
  [[2], 14, 1],
  [[2], 0, 1],
  [[1, 2, 3, 4], 12, 8],
])('hash types %j with pages of 2^%i bytes are refreshed', (hashTypes, pageShift, count) => {
  const bytes = signed({ hashTypes, pageShift });
  expect(imageOf(bytes).signature()!.isCurrent()).toBe(true);
  const followUps = imageOf(bytes).followUpEdits([EDIT]);
  expect(followUps).toHaveLength(count);
  applyEdits(bytes, [EDIT]);
  expect(imageOf(bytes).signature()!.isCurrent()).toBe(false);
  // The same again after a patch that was cut short here.
  expect(imageOf(bytes).followUpEdits([EDIT])).toEqual(followUps);
  applyEdits(bytes, followUps);
  expect(bytes.equals(signed({ hashTypes, pageShift, content: EDITED }))).toBe(true);
});

test('a stale alternate directory makes the signature stale', () => {
  const bytes = signed({ hashTypes: [1, 2] });
  applyEdits(bytes, [EDIT, ...imageOf(bytes).followUpEdits([EDIT]).slice(0, 2)]);
  expect(imageOf(bytes).signature()!.isCurrent()).toBe(false);
});

test('each slice of a fat file refreshes only its own pages', () => {
  const bytes = fat([signed(), signed()]);
  const edit = { ...EDIT, offset: 0x4000 + EDIT.offset };
  applyEdits(bytes, [edit, ...imagesOf(bytes).flatMap((image) => image.followUpEdits([edit]))]);
  expect(bytes.equals(fat([signed(), signed({ content: EDITED })]))).toBe(true);
});

test('only a CMS blob with content is a certificate, and its hashes are left alone', () => {
  expect(imageOf(machO()).signature()).toBeUndefined();
  expect(imageOf(signed()).signature()!.kind).toBe('ad-hoc');
  const image = imageOf(signed({ cms: 'signed data' }));
  expect(image.signature()!.kind).toBe('certificate');
  expect(image.followUpEdits([EDIT])).toEqual([]);
});

test("a linker's signature is current", () => {
  expect(imageOf(corpusBytes('macho-arm64-signed')).signature()!.isCurrent()).toBe(true);
});

test('room for a signature is no signature', () => {
  expect(imageOf(signed().fill(0, 0x2800)).signature()).toBeUndefined();
});

test.each([
  ['magic', 0x2800, 4, 1, 'malformed: the code signature has the magic number 0x1'],
  ['count', 0x2808, 4, 1000, 'limit-exceeded: 1000 parts of the code signature'],
  ['slot', 0x280c, 4, 2, 'malformed: the code signature has no code directory'],
  ['slot', 0x2814, 4, 0, 'malformed: part 0x0 of the code signature occurs twice'],
  ['offset', 0x2810, 4, 0x1000, 'malformed: part 0x0 of the code signature (8 bytes'],
  ["directory's magic", DIRECTORY_AT, 4, 1, 'malformed: the code directory has the magic number 0x1'],
  ['length', DIRECTORY_AT + 4, 4, 0x1000, 'malformed: part 0x0 of the code signature (4096 bytes'],
  ['length', DIRECTORY_AT + 4, 4, 16, 'malformed: the code directory is cut short'],
  ['hashOffset', DIRECTORY_AT + 16, 4, 100, 'malformed: the table of page hashes (96 bytes'],
  ['hashOffset', DIRECTORY_AT + 16, 4, 0, 'malformed: the code directory has its hashes inside its header'],
  ['nCodeSlots', DIRECTORY_AT + 28, 4, 2, 'malformed: the code directory has 2 hashes for 3 pages'],
  ['codeLimit', DIRECTORY_AT + 32, 4, 0x3000, 'covers 12288 bytes, but the signature starts after 10240'],
  ['hashSize', DIRECTORY_AT + 36, 1, 20, 'malformed: the code directory has hashes of 20 bytes, not 32'],
  ['hashType', DIRECTORY_AT + 37, 1, 9, 'unsupported: has a code signature with the unknown hash type 9'],
  ['pageSize', DIRECTORY_AT + 39, 1, 1, 'malformed: the code directory has pages of 2^1 bytes'],
  ['scatterOffset', DIRECTORY_AT + 44, 4, 1, 'unsupported: has a code signature that covers scattered pages'],
  ['codeLimit64', DIRECTORY_AT + 56, 8, 2 ** 40, 'the code directory covers 1099511627776 bytes'],
] as const)('a corrupt %s', (_, at, width, value, message) => {
  expect(faultOf(withField(signed(), at, width, value, false))).toContain(message);
});
