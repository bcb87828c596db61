import { expect, test } from 'vitest';
import { digest, verify } from '../../src/index.js';
import { placesIn } from '../pe/samples.js';
import { corpusBytes } from '../support/files.js';
import { withoutModule } from '../support/samples.js';
import { pack, withField } from './support.js';

function packHeader(checksumError = 0): Buffer {
  const fields = Buffer.concat([
    Buffer.of(13, 22, 8, 7),
    pack([
      [4, 0x1234],
      [4, 0x5678],
      [4, 9000],
      [4, 4000],
      [4, 9000],
    ]),
    Buffer.alloc(3),
  ]);
  const checksum = fields.reduce((sum, byte) => sum + byte, checksumError) % 251;
  return Buffer.concat([Buffer.from('UPX!'), fields, Buffer.of(checksum)]);
}

const withTrailer = (bytes: Buffer, header = packHeader()) => Buffer.concat([bytes, header, Buffer.alloc(4)]);

/** With the magic number among the loaded bytes, where a packed file has `l_info`. */
function packed(header?: Buffer): Buffer {
  const bytes = withoutModule();
  bytes.write('UPX!', bytes.indexOf('anchor of'));
  return withTrailer(bytes, header);
}

const PACKED = {
  status: 'undetermined',
  modules: [],
  unexamined: { kind: 'binary', reason: expect.stringContaining('upx -d') },
};

test('a file that ends in a pack header is undetermined, with the way to unpack it', () => {
  expect(verify(packed())).toMatchObject(PACKED);
  expect(() => digest(packed())).toThrow(/upx -d/);
});

test('the magic number alone does not make a file packed', () => {
  expect(verify(packed(packHeader(1))).status).toBe('no-module');
});

test('a pack header that was appended to a file hides no module', () => {
  const name = 'elf-x64-aware.embedded';
  expect(verify(withTrailer(corpusBytes(name)))).toEqual(verify(corpusBytes(name)));
});

test('a PE file is known by its layout when the magic number is wiped', () => {
  const dll = corpusBytes('clash/neighbour.dll');
  const { section, optional } = placesIn(dll);
  const writableCode = 0xe0000080;
  const edits = [
    [section(0) + 16, 0],
    [section(0) + 36, writableCode],
    [section(1) + 36, writableCode],
    [optional + 16, dll.readUInt32LE(section(1) + 12)],
  ] as const;
  expect(verify(edits.reduce((bytes, [at, value]) => withField(bytes, at, 4, value), dll))).toMatchObject(
    PACKED,
  );
});
