import { expect, test } from 'vitest';
import { embed } from '../../src/index.js';
import { pack } from '../image/support.js';
import { corpusBytes } from '../support/files.js';
import { placesIn } from './samples.js';

const CLR = 14;
const COMIMAGE_FLAGS_STRONGNAMESIGNED = 8;
/** In the padding of the headers, where an offset is an address too. */
const [HEADER_AT, SIGNATURE_AT] = [0x300, 0x380];

function assembly(flags: number, signatureByte: number): Buffer {
  const bytes = corpusBytes('pe-x64-msvc.dll');
  bytes.set(
    pack([
      [4, HEADER_AT],
      [4, 72],
    ]),
    placesIn(bytes).directory(CLR),
  );
  bytes.set(
    pack([
      [4, 72],
      [2, 2],
      [2, 5],
      [8, 0],
      [4, flags],
      [4, 0],
      [8, 0],
      [4, SIGNATURE_AT],
      [4, 128],
    ]),
    HEADER_AT,
  );
  return bytes.fill(signatureByte, SIGNATURE_AT, SIGNATURE_AT + 128);
}

test('embed keeps off an assembly with a strong name, unless it is forced', () => {
  const bytes = assembly(COMIMAGE_FLAGS_STRONGNAMESIGNED, 0x5a);
  expect(() => embed(bytes)).toThrow(expect.objectContaining({ code: 'signed' }));
  expect(embed(bytes, { force: true })).toMatchObject({
    status: 'valid',
    warnings: [{ code: 'signature-broken' }],
  });
});

test.each([
  ['that is yet to be signed', 0],
  ['that has only the public key', COMIMAGE_FLAGS_STRONGNAMESIGNED],
])('an assembly %s is embedded', (_, flags) => {
  expect(embed(assembly(flags, 0))).toMatchObject({ status: 'valid', written: true, warnings: [] });
});
