import type { AddressRange, Image } from '../../image/image.js';
import { lengthOf, overlaps } from '../../image/memory.js';
import { hex } from '../../io/errors.js';
import type { Finding, Range } from '../module.js';
import { computeDigest, isComputable } from '../recipe.js';
import type { Damage } from './damage.js';
import type { Edges, Located } from './evidence.js';
import { hashedRangesOf, rangeOf, recipeOf } from './message.js';
import type { Storage } from './slot.js';
import type { Text } from './text.js';

export const UNLINKED_OBJECT: Finding = {
  code: 'unlinked-object',
  severity: 'info',
  message:
    'this is an unlinked fipscanister.o, which has no in-core digest until it is linked; ' +
    'check it against its .sha1 file with incorekit hmac --check',
};

export const NO_SELF_TEST: Finding = {
  code: 'no-self-test',
  severity: 'warning',
  message:
    "the module's markers are here, but no code that hashes them was found: the linker drops the self-test " +
    'from a program that never calls FIPS_mode_set(); call it and link fips_premain.c in, if FIPS mode is meant',
};

export const NO_COMPARISON: Finding = {
  code: 'no-comparison',
  severity: 'warning',
  message:
    'no code that runs compares the digest with FIPS_signature: the check is a bare "return 1", or the linker ' +
    'dropped it, so a changed module goes unnoticed; link the unmodified fipscanister.o, and call FIPS_mode_set()',
};

export const RANGES_ASSUMED: Finding = {
  code: 'ranges-assumed',
  severity: 'info',
  message:
    "the text's edges rest on symbols alone, as the self-test's code could not be read; run the program once to " +
    'confirm the digest',
};

export function tooManyModules(limit: number): Finding {
  return {
    code: 'too-many-modules',
    severity: 'warning',
    message:
      `the image has the markers of more than ${limit} copies of the module, and only the first ${limit} were ` +
      'examined; link the canister once, or put the copies into separate libraries',
  };
}

export function unknownCheck(difference: string): Finding {
  return {
    code: 'unknown-check',
    severity: 'warning',
    message:
      `the module has OpenSSL's markers, but its check ${difference}; it is a variant that incorekit does not ` +
      "know, so use its vendor's tool, or run the program",
  };
}

const KEEP_CONSTRUCTOR =
  'link fips_premain.c again so that its constructor is kept (fipslink does that for clang-cl), or call ' +
  'FINGERPRINT_premain() before FIPS_mode_set()';

export function startUpNotRun(isProven: boolean): Finding {
  const cause = isProven
    ? 'no constructor and no other code starts FINGERPRINT_premain(), so the digest never gets into ' +
      'FIPS_signature and the self-test fails'
    : 'nothing in this file was found to start FINGERPRINT_premain(), which copies the digest into ' +
      'FIPS_signature, so the self-test fails unless other code does';
  return {
    code: 'start-up-not-run',
    severity: isProven ? 'error' : 'warning',
    message: `${cause}; ${KEEP_CONSTRUCTOR}`,
  };
}

/** There is room in this for the two reference points and little else. */
const EMPTY_TEXT_LENGTH = 64;
/** A full module has a hundred times as much code. */
const SHORT_TEXT_LENGTH = 4096;

/** A text between MSVC's markers is left to the audit, which sets it against the size of the constants. */
export function emptyText(text: Text, selfTest: readonly AddressRange[]): Finding[] {
  if (text.start.foundBy === 'marker') return [];
  const range = rangeOf('text', text);
  const length = lengthOf(range);
  const lacksSelfTest = selfTest.length > 0 && !selfTest.some((facts) => overlaps(facts, range));
  if (length < 0 || length >= (lacksSelfTest ? SHORT_TEXT_LENGTH : EMPTY_TEXT_LENGTH)) return [];
  const message =
    `the hashed text is ${length} bytes long, so the self-test protects next to none of the module's code; ` +
    'the linker has folded or moved it: link without --icf=all, /OPT:ICF, link-time optimisation or an order file';
  return [{ code: 'empty-text', severity: 'warning', message }];
}

const REBUILD_AWARE = 'no patch can help: rebuild the module with -DFIPS_REF_POINT_IS_CROSS_COMPILER_AWARE';

/** Why the module cannot hash its text at all. */
export function referencePointFault({ start, end }: Text): Finding | undefined {
  const [name, { fault, address }] = start.fault ? ['FIPS_text_start()', start] : ['FIPS_text_end()', end];
  if (fault === 'null') {
    return {
      code: 'null-reference-point',
      severity: 'error',
      message: `${name} returns NULL, as the module has no code to find itself on this CPU; ${REBUILD_AWARE}`,
    };
  }
  return (
    fault && {
      code: 'truncated-reference-point',
      severity: 'error',
      message:
        `${name} drops the top half of the address ${hex(address)}, so the self-test reads unmapped memory; ` +
        'link at a fixed base below 4 GiB, or rebuild the module with -DFIPS_REF_POINT_IS_CROSS_COMPILER_AWARE',
    }
  );
}

export function damagedReferencePoint({ address, bit }: Damage): Finding {
  return {
    code: 'damaged-reference-point',
    severity: 'error',
    message:
      `bit ${bit} of the byte at ${hex(address)}, in the code that locates the text, has changed since the ` +
      'digest was embedded; restore the file, or link it again',
  };
}

export function reversedRange(ranges: readonly Range[]): Finding | undefined {
  const range = ranges.find(({ start, end }) => end < start);
  return (
    range && {
      code: 'reversed-range',
      severity: 'error',
      message:
        `the ${range.name} range ends at ${hex(range.end)}, before its start at ${hex(range.start)}, so the ` +
        'self-test runs off the end of the image; link fips_start.o first and fips_end.o last, with no reordering',
    }
  );
}

export function notEmbedded({ expectation, slot }: Storage, isStarted: boolean): Finding[] {
  if (expectation.state !== 'unpatched') return [];
  const symptom =
    slot?.encoding === 'hex' && isStarted
      ? 'when started, the program will print 40 hex digits and exit with status 0, before main()'
      : 'the program will start, but FIPS_mode_set() will fail with "fingerprint does not match"';
  const remedy = slot ? 'run incorekit embed on it' : 'link fips_premain.c in, then run incorekit embed';
  return [{ code: 'not-embedded', severity: 'info', message: `${symptom}; ${remedy}` }];
}

interface Mismatch {
  readonly text: Text;
  readonly rodata: Edges;
  readonly signature: Located | undefined;
  readonly embedded: Uint8Array;
}

/** Tests whether a wrong digest is the one that the original `incore` computes. */
export function knownMistakes(image: Image, { text, rodata, signature, embedded }: Mismatch): Finding[] {
  const isDigestOf = (start: bigint | undefined, end: bigint | undefined): boolean => {
    if (start === undefined || end === undefined) return false;
    const moved = { start: { ...text.start, address: start }, end: { ...text.end, address: end } };
    const recipe = recipeOf(hashedRangesOf(moved, rodata, signature));
    return isComputable(image, recipe) && computeDigest(image, recipe).equals(embedded);
  };
  const remedy = 'the module itself is intact, so run incorekit embed on it';
  if (image.cpu === 'arm' && isDigestOf(text.start.address + 1n, text.end.address + 1n)) {
    const cause =
      "the embedded digest starts one byte late, as OpenSSL's incore keeps the Thumb bit of a symbol";
    return [{ code: 'thumb-off-by-one', severity: 'error', message: `${cause}; ${remedy}` }];
  }
  if (isDigestOf(text.start.functionAddress, text.end.functionAddress)) {
    const cause =
      "the embedded digest is the one that OpenSSL's incore computes: it hashes from the address of " +
      'FIPS_text_start, not from what that function returns';
    return [{ code: 'original-tool-digest', severity: 'error', message: `${cause}; ${remedy}` }];
  }
  return [];
}
