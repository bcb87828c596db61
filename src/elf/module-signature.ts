import type { Signature } from '../image/image.js';
import { malformed } from '../io/errors.js';
import type { Reader } from '../io/reader.js';

const MODULE_SIG_STRING = '~Module signature appended~\n';
/** `struct module_signature`, which ends with the signature's length, big-endian in every file. */
const DESCRIPTION_SIZE = 12;

/** What Linux's `sign-file` appends. It holds no plain hash, so only the signer's key could check it. */
export function readModuleSignature(reader: Reader): Signature | undefined {
  const what = 'the kernel-module signature';
  const trailerSize = DESCRIPTION_SIZE + MODULE_SIG_STRING.length;
  const at = reader.size - trailerSize;
  if (at < 0) return undefined;
  const trailer = reader.bytes(at, trailerSize, what);
  if (trailer.toString('latin1', DESCRIPTION_SIZE) !== MODULE_SIG_STRING) return undefined;
  const length = trailer.readUInt32BE(DESCRIPTION_SIZE - 4);
  if (length > at) throw malformed(`${what} claims ${length} bytes, but only ${at} come before its end`);
  return { kind: 'certificate', form: 'kernel module', isCurrent: () => undefined };
}
