import { describe, expect, test } from 'vitest';
import { applyEdits } from '../../src/io/edits.js';
import { faultOf, imageOf, withField } from '../image/support.js';
import { corpusBytes } from '../support/files.js';
import { placesIn, withAuthenticode } from './samples.js';

const DLL = corpusBytes('pe-x64-checksum.dll');
const { checksum, directory } = placesIn(DLL);
const EDIT = { offset: 0x401, bytes: Buffer.from('a digest'), purpose: 'digest' };

/** The algorithm as Microsoft describes it, a word at a time. */
function plainChecksum(bytes: Buffer): number {
  const padded = Buffer.concat([withField(bytes, checksum, 4, 0), Buffer.of(0)]);
  let sum = 0;
  for (let at = 0; at < bytes.length; at += 2) {
    sum += padded.readUInt16LE(at);
    sum = (sum & 0xffff) + (sum >>> 16);
  }
  return sum + bytes.length;
}

describe('the checksum', () => {
  test("is the linker's after an edit that changes nothing", () => {
    const [edit] = imageOf(DLL).followUpEdits([{ ...EDIT, bytes: DLL.subarray(0x401, 0x409) }]);
    expect(edit).toMatchObject({ offset: checksum, bytes: DLL.subarray(checksum, checksum + 4) });
  });

  test.each([0, 1, 2, 3, 600_001])('is right with %i bytes appended', (extra) => {
    const bytes = Buffer.concat([DLL, Buffer.alloc(extra, 0xfe)]);
    applyEdits(bytes, [EDIT, ...imageOf(bytes).followUpEdits([EDIT])]);
    expect(bytes.readUInt32LE(checksum)).toBe(plainChecksum(bytes));
  });

  test('stays zero', () => {
    expect(imageOf(withField(DLL, checksum, 4, 0)).followUpEdits([EDIT])).toEqual([]);
  });
});

describe('Authenticode', () => {
  const signed = withAuthenticode(DLL);
  const isCurrent = (bytes: Buffer) => imageOf(bytes).signature()!.isCurrent();

  test('covers everything but the checksum and itself', () => {
    expect(imageOf(signed).signature()!.kind).toBe('certificate');
    expect(isCurrent(withField(signed, checksum, 4, 1))).toBe(true);
    expect(isCurrent(withField(signed, signed.length - 1, 1, 1))).toBe(true);
    expect(isCurrent(withField(signed, 0x401, 4, 1))).toBe(false);
    expect(isCurrent(Buffer.concat([signed, Buffer.of(0)]))).toBe(false);
  });

  test('is absent from an unsigned file, and from one whose table was cut off', () => {
    expect(imageOf(DLL).signature()).toBeUndefined();
    expect(imageOf(signed.subarray(0, DLL.length)).signature()).toBeUndefined();
  });

  test.each([
    ['table address', directory(4), 4, 8, 'malformed: the certificate table overlaps the headers'],
    ['table size', directory(4) + 4, 4, 0x10000, 'malformed: the certificate table (65536 bytes'],
    ['dwLength', DLL.length, 4, 4, 'malformed: the Authenticode signature has the impossible size 4'],
    ['dwLength', DLL.length, 4, 0x10000, 'malformed: the Authenticode signature (65536 bytes'],
    ['DER length', DLL.length + 9, 1, 1, 'malformed: the Authenticode signature is cut short'],
    [
      'hash',
      signed.indexOf('608648016503040201', 0, 'hex'),
      1,
      0,
      'unsupported: has an Authenticode signature with an unknown hash',
    ],
  ] as const)('with a corrupt %s', (_, at, width, value, message) => {
    expect(faultOf(withField(signed, at, width, value))).toContain(message);
  });
});
