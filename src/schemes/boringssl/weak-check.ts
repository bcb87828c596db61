import { isaOf } from '../../arch/cpus.js';
import type { Image } from '../../image/image.js';
import { lengthOf, segmentAt, spanAt } from '../../image/memory.js';
import { hex } from '../../io/errors.js';
import type { Finding } from '../module.js';
import type { Boundary } from './boundary.js';
import { moduleMachineAt } from './code/space.js';
import { runLeaf } from './code/walk.js';
import { isEntered, startOf } from './reach.js';
import type { SelfTest } from './self-test.js';

/** A digest that is right, and yet proves nothing of the code that runs. */

/** Less than SHA-256 alone takes on any CPU. */
const MIN_TEXT_LENGTH = 256;
/** `return 1`, and the rest of the last instruction that it was written over. */
const MAX_PATCH_LENGTH = 32;
/** Where the function under study returns to: an address that is in no image. */
const CALLER = 0xffff_fff0n;

const REBUILD = 'build the module again from unchanged source';

export const NO_SELF_TEST: Finding = {
  code: 'no-self-test',
  severity: 'warning',
  message:
    "the module's markers are here, but no code that compares its digest: the integrity test was left out, as " +
    `in a sanitizer build, or reduced to \`return 1\`; ${REBUILD}`,
};

function returnsOne(image: Image, address: bigint): boolean {
  const machine = segmentAt(image, address)?.executable ? moduleMachineAt(image, { address }) : undefined;
  if (!machine) return false;
  const { link, result, returnOffset = 0n } = machine.isa;
  const entry = machine.pc;
  if (link === 'stack') machine.push(CALLER);
  else machine.setPart(link, CALLER - returnOffset);
  machine.pc = CALLER;
  return runLeaf(machine, entry)?.get(result) === 1n;
}

/** A `return 1` that was written over the start of the function whose rest begins at `rest`. */
function findPatch(image: Image, rest: bigint): bigint | undefined {
  const step = isaOf(image)?.alignment ?? MAX_PATCH_LENGTH;
  const starts = Array.from(
    { length: MAX_PATCH_LENGTH / step },
    (_, index) => rest - BigInt(step * (index + 1)),
  );
  const stubs = starts.filter((start) => returnsOne(image, start));
  // Most often it is another function, and the self-test has callers of its own.
  if (stubs.length === 0 || isEntered(image, startOf({ entry: rest }))) return undefined;
  return stubs.find((start) => isEntered(image, spanAt(image.cpu === 'arm' ? start & ~1n : start, 2)));
}

export function findBypass({ image, entry, reading }: SelfTest): Finding[] {
  const callee = reading?.comparison?.callee;
  const stub = callee !== undefined && returnsOne(image, callee) ? callee : findPatch(image, entry);
  if (stub === undefined) return [];
  const what = stub === callee ? "the integrity test's comparison" : 'the integrity test';
  const message = `${what} at ${hex(stub)} is a bare \`return 1\`, so it passes whatever the digest is; ${REBUILD}`;
  return [{ code: 'no-self-test', severity: 'warning', message }];
}

export function findEmptyText({ text }: Boundary): Finding[] {
  const length = lengthOf(text);
  if (length < 0 || length >= MIN_TEXT_LENGTH) return [];
  const message =
    `the hashed text has only ${length} bytes, so the module's code is not checked; link its objects between ` +
    'the two markers, with no --icf=all, LTO or ordering of sections';
  return [{ code: 'empty-text', severity: 'warning', message }];
}
