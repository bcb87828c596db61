import { expect, test } from 'vitest';
import { embed, inspect, verify } from '../../src/index.js';
import { faultOf, pack } from '../image/support.js';
import { corpusBytes } from '../support/files.js';

const PKEY_ID_PKCS7 = 2;

/** As `sign-file` leaves a file. The signature itself is never read. */
function signed(name: string, claimedLength = 400): Buffer {
  const description = pack(
    [
      [2, 0],
      [1, PKEY_ID_PKCS7],
      [1, 0],
      [4, 0],
      [4, claimedLength],
    ],
    false,
  );
  return Buffer.concat([
    corpusBytes(name),
    Buffer.alloc(400, 0x30),
    description,
    Buffer.from('~Module signature appended~\n'),
  ]);
}

test('embed keeps off a file with a kernel-module signature, unless it is forced', () => {
  const bytes = signed('bssl-x64-static.o');
  expect(() => embed(bytes)).toThrow(expect.objectContaining({ code: 'signed' }));
  expect(bytes.equals(signed('bssl-x64-static.o'))).toBe(true);
  expect(embed(bytes, { force: true }).warnings).toMatchObject([{ code: 'signature-broken' }]);
});

test('the signature is shown as not checked, and raises no finding', () => {
  const bytes = signed('bssl-x64-static.o.embedded');
  expect(inspect(bytes).images[0]!.signature).toEqual({
    kind: 'certificate',
    current: false,
    unchecked: true,
  });
  expect(verify(bytes)).toEqual(verify(corpusBytes('bssl-x64-static.o.embedded')));
});

test('a length beyond the file is named', () => {
  expect(faultOf(signed('bssl-x64-static.o', 1 << 30))).toContain(
    'the kernel-module signature claims 1073741824 bytes',
  );
});
