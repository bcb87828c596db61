import type { Signature } from '../image/image.js';
import type { Directories } from './directories.js';

const COR20_HEADER_SIZE = 72;
const FLAGS_AT = 16;
const STRONG_NAME_SIGNATURE_AT = 32;
const COMIMAGE_FLAGS_STRONGNAMESIGNED = 0x8;
/** That of an RSA key of 16,384 bits. */
const MAX_SIGNATURE_SIZE = 2048;

/** A .NET assembly's strong name covers all of its sections, native code among them. */
export function readStrongName(image: Directories): Signature | undefined {
  const entry = image.optional.directory('CLR');
  if (!entry) return undefined;
  const what = 'the CLR header';
  const header = image.table(entry.address, COR20_HEADER_SIZE, what).fields(0, COR20_HEADER_SIZE, what);
  const [address, size] = [header.u32(STRONG_NAME_SIGNATURE_AT), header.u32(STRONG_NAME_SIGNATURE_AT + 4)];
  if (!(header.u32(FLAGS_AT) & COMIMAGE_FLAGS_STRONGNAMESIGNED) || address === 0) return undefined;
  const signature = image.table(address, size, 'the strong name');
  // An assembly that is yet to be signed, or that only has the public key, keeps the room empty.
  const isEmpty = signature
    .bytes(0, Math.min(size, MAX_SIGNATURE_SIZE), 'the strong name')
    .every((byte) => byte === 0);
  return isEmpty ? undefined : { kind: 'certificate', form: 'strong name', isCurrent: () => undefined };
}
