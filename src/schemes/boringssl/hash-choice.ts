import type { Image } from '../../image/image.js';
import { spanAt, take } from '../../image/memory.js';
import type { Finding } from '../module.js';
import { isHashed, type Boundary, type SlotPlace } from './boundary.js';
import { DIGEST_LENGTH, HASH_TITLE, HASHES, type Hash } from './constants.js';
import { findRoundConstants } from './round-constants.js';
import { couldBeDigest, HALF, isBlank, isPlaceholder, isPlaceholderTail, readHalf } from './slot-content.js';

/** Which hash a module uses. From 2019 to 2022 BoringSSL used either, with the same placeholder. */

export interface HashChoice {
  readonly hash: Hash;
  readonly findings: readonly Finding[];
  /** Set if the slot holds neither digest and its length is not known, so that none can be called right. */
  readonly missing?: string;
}

interface Clue {
  /** `undecided`: the bytes after the first 32 may be the rest of a SHA-512 digest, or other data. */
  readonly suggests: Hash | 'nothing' | 'undecided';
  readonly hasNoRoomForSha512?: boolean;
}

const ASSUMED: Finding = {
  code: 'hash-assumed',
  severity: 'warning',
  message:
    'the file does not tell its hash, so SHA-256 is assumed. BoringSSL before April 2022 uses SHA-512, ' +
    'except on Android and, from 2021, on AArch64; for such a module pass --hash sha512',
};

function ignored(used: Hash, requested: Hash): Finding {
  const message =
    `the module checks ${DIGEST_LENGTH[used]} bytes of its slot, so it uses ${HASH_TITLE[used]}; ` +
    `leave out --hash ${requested}`;
  return { code: 'hash-ignored', severity: 'warning', message };
}

const UNDECIDED =
  'the slot matches neither hash, and its length is not known; to embed, pass --hash sha256 or --hash sha512';

function otherHashMatches(matched: Hash, requested: Hash): Finding {
  return {
    code: 'other-hash-matches',
    severity: 'error',
    message:
      `the slot holds the module's ${HASH_TITLE[matched]} digest, not its ${HASH_TITLE[requested]} digest; ` +
      `if the module checks ${HASH_TITLE[requested]}, run \`incorekit embed --hash ${requested}\``,
  };
}

/** A module cannot use a hash whose round constants it lacks. */
function onlyHashIn(image: Image): Hash | undefined {
  const [only, ...others] = HASHES.filter((hash) => take(findRoundConstants(image, hash), 1).length > 0);
  return others.length === 0 ? only : undefined;
}

function readClue(image: Image, boundary: Boundary, slot: SlotPlace, matched: Hash | undefined): Clue {
  if (matched === 'sha512') return { suggests: 'sha512' };
  const tailAddress = slot.address + BigInt(HALF);
  const [head, tail] = [readHalf(image, slot.address), readHalf(image, tailAddress)];
  // Only SHA-256 replaces the first half of the long placeholder alone.
  if (isPlaceholderTail(tail)) return { suggests: isPlaceholder(head) ? 'nothing' : 'sha256' };
  const short: Clue = { suggests: 'sha256', hasNoRoomForSha512: true };
  if (isPlaceholder(head) || !tail || isHashed(boundary, spanAt(tailAddress, HALF))) return short;
  const isLong = slot.size !== undefined && slot.size >= DIGEST_LENGTH.sha512;
  if (matched) return isLong ? { suggests: matched } : short;
  // No loader reads a symbol's size, so it comes after all that the loaded bytes can tell.
  const only = couldBeDigest(tail) ? onlyHashIn(image) : undefined;
  if (only) return only === 'sha256' ? short : { suggests: only };
  if (slot.size === DIGEST_LENGTH.sha256) return short;
  if (couldBeDigest(tail)) return { suggests: isLong ? 'sha512' : 'undecided' };
  return { suggests: isLong || (isBlank(head) && isBlank(tail)) ? 'nothing' : 'sha256' };
}

/** `matched` is the hash under which the module's digest is in the file, and `requested` that of `--hash`. */
export function chooseHash(
  image: Image,
  boundary: Boundary,
  slot: SlotPlace | undefined,
  matched: Hash | undefined,
  requested: Hash | undefined,
): HashChoice {
  const compared = slot?.comparedHash;
  if (compared) {
    const findings = requested && requested !== compared ? [ignored(compared, requested)] : [];
    if (matched && matched !== compared) findings.push(otherHashMatches(matched, compared));
    return { hash: compared, findings };
  }
  const clue: Clue = slot ? readClue(image, boundary, slot, matched) : { suggests: matched ?? 'nothing' };
  if (requested === 'sha512' && clue.hasNoRoomForSha512)
    return { hash: 'sha256', findings: [ignored('sha256', requested)] };
  if (requested) {
    return {
      hash: requested,
      findings: matched && matched !== requested ? [otherHashMatches(matched, requested)] : [],
    };
  }
  if (clue.suggests === 'nothing') return { hash: 'sha256', findings: [ASSUMED] };
  if (clue.suggests === 'undecided') return { hash: 'sha256', findings: [], missing: UNDECIDED };
  return { hash: clue.suggests, findings: [] };
}
