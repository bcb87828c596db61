import {
  createPrivateKey,
  createPublicKey,
  createSign,
  createVerify,
  generateKeyPairSync,
  randomBytes,
  type KeyObject,
} from 'node:crypto';
import { IncorekitError } from '../../io/errors.js';
import type { HashName } from '../module.js';
import { withoutLeadingZeros, type DsaChk, type DsaParameters } from './chk-file.js';

/** `node:crypto` takes DSA keys only as DER, and a `.chk` file holds bare integers. */

const [INTEGER, BIT_STRING, OCTET_STRING, SEQUENCE] = [0x02, 0x03, 0x04, 0x30];
/** 1.2.840.10040.4.1 */
const ID_DSA = Buffer.from('06072a8648ce380401', 'hex');
const dsaEncoding = 'ieee-p1363';
/** By the hash, as `shlibsign` pairs them. */
const KEY_SIZES: Partial<Record<HashName, { modulusLength: number; divisorLength: number }>> = {
  sha1: { modulusLength: 1024, divisorLength: 160 },
  sha224: { modulusLength: 2048, divisorLength: 224 },
};
const USUAL_KEY_SIZE = { modulusLength: 2048, divisorLength: 256 };

/** The file's bytes, anew on each call. */
export type Message = () => Iterable<Uint8Array>;

function der(tag: number, ...parts: Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  const { length } = content;
  const size =
    length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.of(tag, ...size), content]);
}

function integer(value: Buffer): Buffer {
  const digits = withoutLeadingZeros(value);
  return der(INTEGER, Buffer.alloc((digits[0] ?? 0x80) >> 7), digits);
}

function algorithm({ p, q, g }: DsaParameters): Buffer {
  return der(SEQUENCE, ID_DSA, der(SEQUENCE, ...[p, q, g].map(integer)));
}

/** Every integer in DER that `node:crypto` wrote, in order. */
function integersIn(bytes: Buffer): Buffer[] {
  if (bytes.length === 0) return [];
  const [tag, size = 0] = bytes;
  const start = 2 + (size < 0x80 ? 0 : size - 0x80);
  const end = start + (size < 0x80 ? size : bytes.readUIntBE(2, size - 0x80));
  const content = bytes.subarray(tag === BIT_STRING ? start + 1 : start, end);
  const inner = tag === SEQUENCE || tag === BIT_STRING ? integersIn(content) : [];
  return [...(tag === INTEGER ? [withoutLeadingZeros(content)] : inner), ...integersIn(bytes.subarray(end))];
}

/** `undefined` if `node:crypto` refuses the key. */
function unlessRefused<T>(use: () => T): T | undefined {
  try {
    return use();
  } catch (error) {
    if (error instanceof IncorekitError) throw error;
    return undefined;
  }
}

export function verifyDsa(chk: DsaChk, message: Message): boolean {
  const verifier = createVerify(chk.hash);
  for (const chunk of message()) verifier.update(chunk);
  const key = der(SEQUENCE, algorithm(chk), der(BIT_STRING, Buffer.of(0), integer(chk.y)));
  const verify = (): boolean =>
    verifier.verify({ key, format: 'der', type: 'spki', dsaEncoding }, chk.signature);
  return unlessRefused(verify) ?? false;
}

function signWith(key: KeyObject, hash: HashName, message: Message): DsaChk | undefined {
  const [p, q, g, y] = integersIn(createPublicKey(key).export({ format: 'der', type: 'spki' }));
  const signer = createSign(hash);
  for (const chunk of message()) signer.update(chunk);
  const chk = p && q && g && y && { p, q, g, y, signature: signer.sign({ key, dsaEncoding }) };
  return chk && verifyDsa({ form: 'DSA', hash, ...chk }, message) ? { form: 'DSA', hash, ...chk } : undefined;
}

function keyFor(parameters: DsaParameters): KeyObject {
  // One byte shorter than q, and so below it.
  const x = randomBytes(withoutLeadingZeros(parameters.q).length - 1);
  const key = der(SEQUENCE, integer(Buffer.of(0)), algorithm(parameters), der(OCTET_STRING, integer(x)));
  return createPrivateKey({ key, format: 'der', type: 'pkcs8' });
}

/** Signs with a key that is then thrown away, as `shlibsign` does. New parameters take a second to find. */
export function signDsa(hash: HashName, message: Message, parameters?: DsaParameters): DsaChk {
  const newKey = (): KeyObject => generateKeyPairSync('dsa', KEY_SIZES[hash] ?? USUAL_KEY_SIZE).privateKey;
  const chk =
    (parameters && unlessRefused(() => signWith(keyFor(parameters), hash, message))) ??
    unlessRefused(() => signWith(newKey(), hash, message));
  if (chk) return chk;
  throw new IncorekitError(
    'unsupported',
    'this Node cannot sign with DSA, as in FIPS mode; embed on another host',
  );
}
