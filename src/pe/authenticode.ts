import { createHash } from 'node:crypto';
import type { Signature } from '../image/image.js';
import { IncorekitError, malformed } from '../io/errors.js';
import type { Fields, Reader } from '../io/reader.js';
import type { Directory, OptionalHeader } from './headers.js';

const WIN_CERTIFICATE_SIZE = 8;
/** The digest comes before the certificates, but after the optional hashes of each page. */
const MAX_PREFIX_SIZE = 64 * 1024 * 1024;

/** By the content of their object identifiers. */
const ALGORITHMS: Readonly<Record<string, string>> = {
  '2a864886f70d0205': 'md5',
  '2b0e03021a': 'sha1',
  '608648016503040201': 'sha256',
  '608648016503040202': 'sha384',
  '608648016503040203': 'sha512',
};

/** ContentInfo, its content, SignedData, its contentInfo, its content, SpcIndirectDataContent, messageDigest. */
const PATH_TO_DIGEST_INFO = [0, 1, 0, 2, 1, 0, 1];

/** The content of the DER element that `path` leads to, each step being a child's number. */
function descend(der: Fields, path: readonly number[]): Fields {
  return path.reduce((parent, wanted) => {
    for (let index = 0, at = 0; ; index++) {
      const first = parent.u8(at + 1);
      const extra = first < 0x80 ? 0 : first - 0x80;
      at += 2 + extra;
      // BER's indefinite length, which some signers use for the outer elements, reaches to the end.
      let length = first < 0x80 ? first : extra === 0 ? parent.length - at : 0;
      for (let byte = at - extra; byte < at; byte++) length = length * 256 + parent.u8(byte);
      if (index === wanted) return parent.slice(at, Math.min(length, parent.length - at), parent.what);
      at += length;
    }
  }, der);
}

function signedDigest(table: Reader): { algorithm: string; digest: Buffer } {
  const what = 'the Authenticode signature';
  const length = table.fields(0, WIN_CERTIFICATE_SIZE, what).u32(0);
  table.check(0, length, what);
  if (length < WIN_CERTIFICATE_SIZE) throw malformed(`${what} has the impossible size ${length}`);
  const der = table.fields(
    WIN_CERTIFICATE_SIZE,
    Math.min(length - WIN_CERTIFICATE_SIZE, MAX_PREFIX_SIZE),
    what,
  );
  const info = descend(der, PATH_TO_DIGEST_INFO);
  const algorithm = ALGORITHMS[descend(info, [0, 0]).bytes.subarray(0, 16).toString('hex')];
  if (!algorithm)
    throw new IncorekitError('unsupported', `has an Authenticode signature with an unknown hash`);
  return { algorithm, digest: descend(info, [1]).bytes };
}

/** Everything is hashed but what signing changes: the checksum, the table's directory entry, and the table. */
function imageDigest(reader: Reader, checksumAt: number, table: Directory, algorithm: string): Buffer {
  const hash = createHash(algorithm);
  const spans = [
    [0, checksumAt],
    [checksumAt + 4, table.entryAt],
    [table.entryAt + 8, table.address],
    [table.address + table.size, reader.size],
  ] as const;
  for (const [start, end] of spans) {
    for (const chunk of reader.chunks(start, end - start, 'the signed data')) hash.update(chunk);
  }
  return hash.digest();
}

export function readAuthenticode(reader: Reader, optional: OptionalHeader): Signature | undefined {
  const entry = optional.directory('certificate');
  // `strip` drops the table and leaves its entry; Windows then takes the file for unsigned.
  if (!entry || entry.address >= reader.size) return undefined;
  if (entry.address < entry.entryAt + 8) throw malformed('the certificate table overlaps the headers');
  const table = reader.slice(entry.address, entry.size, 'the certificate table');
  return {
    kind: 'certificate',
    isCurrent() {
      const { algorithm, digest } = signedDigest(table);
      return digest.equals(imageDigest(reader, optional.checksumAt, entry, algorithm));
    },
  };
}
