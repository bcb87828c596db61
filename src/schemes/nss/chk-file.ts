import type { HashName } from '../module.js';

/** The file that `shlibsign` writes: a header, then items that each follow their length. */

const NSS_SIGN_CHK_MAGIC = 0xf1c5;
const NSS_SIGN_CHK_MAJOR_VERSION = 2;
const NSS_SIGN_CHK_MINOR_VERSION = 1;
const NSS_SIGN_CHK_FLAG_HMAC = 0x80000000;
const CKK_DSA = 1;
const DSA_VERSION = [1, 2];
const HEADER_SIZE = 12;

/** By NSS's HASH_HashType. */
const HASHES = new Map<number, { hash: HashName; length: number }>([
  [3, { hash: 'sha1', length: 20 }],
  [4, { hash: 'sha256', length: 32 }],
  [5, { hash: 'sha384', length: 48 }],
  [6, { hash: 'sha512', length: 64 }],
  [7, { hash: 'sha224', length: 28 }],
]);

/** By the bytes of q. NSS takes no other sizes. */
const DSA_HASHES: Readonly<Record<number, HashName>> = { 20: 'sha1', 28: 'sha224', 32: 'sha256' };
const MAX_PRIME_LENGTH = 3072 / 8;

export interface DsaParameters {
  readonly p: Buffer;
  readonly q: Buffer;
  readonly g: Buffer;
}

export interface DsaChk extends DsaParameters {
  readonly form: 'DSA';
  readonly hash: HashName;
  readonly y: Buffer;
  /** r, then s. */
  readonly signature: Buffer;
}

export interface HmacChk {
  readonly form: 'HMAC';
  readonly hash: HashName;
  readonly key: Buffer;
  readonly mac: Buffer;
}

export type Chk = DsaChk | HmacChk;

/** What NSS would not accept in a file, and its form if the header tells. */
export interface ChkFault {
  readonly fault: string;
  readonly form?: Chk['form'];
}

export function withoutLeadingZeros(integer: Buffer): Buffer {
  const first = integer.findIndex((byte) => byte !== 0);
  return integer.subarray(first < 0 ? integer.length : first);
}

/** As many of the first `count` items as are whole. */
function readItems(content: Buffer, offset: number, count: number): Buffer[] {
  const items: Buffer[] = [];
  for (let at = offset; items.length < count && at + 4 <= content.length;) {
    const end = at + 4 + content.readUInt32BE(at);
    if (end > content.length) break;
    items.push(content.subarray(at + 4, end));
    at = end;
  }
  return items;
}

function parseDsa(content: Buffer, offset: number): Chk | ChkFault {
  const form = 'DSA';
  const [p, q, g, y, signature] = readItems(content, offset, 5);
  if (!p || !q || !g || !y || !signature) return { form, fault: 'is cut short' };
  const hash = DSA_HASHES[withoutLeadingZeros(q).length];
  const isTooLong = [p, g, y].some((integer) => withoutLeadingZeros(integer).length > MAX_PRIME_LENGTH);
  if (!hash || isTooLong) return { form, fault: 'has a DSA key of a size that NSS does not take' };
  return { form, hash, p, q, g, y, signature };
}

function parseHmac(content: Buffer, offset: number, code: number): Chk | ChkFault {
  const form = 'HMAC';
  const [key, mac] = readItems(content, offset, 2);
  const known = HASHES.get(code);
  if (!known) return { form, fault: `names the unknown hash ${code}` };
  if (!key || !mac) return { form, fault: 'is cut short' };
  if (key.length < known.length / 2) return { form, fault: 'has a shorter key than NSS takes in FIPS mode' };
  if (mac.length !== known.length)
    return { form, fault: `has a MAC of ${mac.length} bytes, not ${known.length}` };
  return { form, hash: known.hash, key, mac };
}

export function parseChk(content: Buffer): Chk | ChkFault {
  if (content.length < HEADER_SIZE || content.readUInt16BE(0) !== NSS_SIGN_CHK_MAGIC) {
    return {
      fault: 'does not start as a .chk file does; it is binary, and no editor or conversion may touch it',
    };
  }
  const [major, minor] = [content.readUInt8(2), content.readUInt8(3)];
  if (major > NSS_SIGN_CHK_MAJOR_VERSION || minor < NSS_SIGN_CHK_MINOR_VERSION) {
    return { fault: `has the unknown version ${major}.${minor}` };
  }
  const [offset, type] = [content.readUInt32BE(4), content.readUInt32BE(8)];
  if (type === CKK_DSA) return parseDsa(content, offset);
  if (type >>> 24 !== NSS_SIGN_CHK_FLAG_HMAC >>> 24) return { fault: `has the unknown type ${type}` };
  return parseHmac(content, offset, type - NSS_SIGN_CHK_FLAG_HMAC);
}

function bigEndian(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

export function formatChk(chk: Chk): Buffer {
  const [code = 0] = [...HASHES].find(([, { hash }]) => hash === chk.hash) ?? [];
  const [version, type, items] =
    chk.form === 'DSA'
      ? [DSA_VERSION, CKK_DSA, [chk.p, chk.q, chk.g, chk.y, chk.signature]]
      : [
          [NSS_SIGN_CHK_MAJOR_VERSION, NSS_SIGN_CHK_MINOR_VERSION],
          NSS_SIGN_CHK_FLAG_HMAC + code,
          [chk.key, chk.mac],
        ];
  return Buffer.concat([
    bigEndian(NSS_SIGN_CHK_MAGIC).subarray(2),
    Buffer.from(version),
    bigEndian(HEADER_SIZE),
    bigEndian(type),
    ...items.flatMap((item) => [bigEndian(item.length), item]),
  ]);
}
