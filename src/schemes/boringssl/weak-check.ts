import type { Cpu, Image } from '../../image/image.js';
import { lengthOf, searchMemory, segmentAt, spanAt } from '../../image/memory.js';
import { hex } from '../../io/errors.js';
import type { Finding } from '../module.js';
import type { Boundary } from './boundary.js';
import { moduleMachineAt } from './code/space.js';
import { runLeaf } from './code/walk.js';
import { isEntered } from './reach.js';
import type { SelfTest } from './self-test.js';

/** A digest that is right, and yet proves nothing of the code that runs. */

/** Less than SHA-256 alone takes on any CPU. */
const MIN_TEXT_LENGTH = 256;
const MAX_TEST_LENGTH = 0x1000n;
const MAX_PROLOGUE_LENGTH = 96n;
/** ENDBR64 or BTI. */
const LANDING_PAD_LENGTH = 4n;
const X86_RETURN_ONE = ['b801000000c3', '48c7c001000000c3', '31c0ffc0c3', '31c040c3', '6a0158c3', 'b001c3'];
/** The usual ways to write `return 1` over the start of a function. */
const RETURN_ONE: Partial<Record<Cpu, readonly string[]>> = {
  x86: X86_RETURN_ONE,
  x86_64: X86_RETURN_ONE,
  aarch64: ['20008052c0035fd6', '200080d2c0035fd6', 'e0030032c0035fd6'],
  arm: ['01207047', '0100a0e31eff2fe1'],
};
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

/** The last `return 1` before the test's code is its start, if something enters there and nothing enters later. */
function findPatch({ image, site, reading }: SelfTest): bigint | undefined {
  const end = reading?.firstUse ?? site;
  const before = {
    start: end - (reading?.firstUse === undefined ? MAX_TEST_LENGTH : MAX_PROLOGUE_LENGTH),
    end,
  };
  const stubs = (RETURN_ONE[image.cpu] ?? []).flatMap((code) =>
    Array.from(searchMemory(image, Buffer.from(code, 'hex'), before), (at) => spanAt(at, code.length / 2)),
  );
  const stub = stubs.sort((a, b) => Number(a.start - b.start)).at(-1);
  if (!stub || !isEntered(image, { start: stub.start - LANDING_PAD_LENGTH, end: stub.end })) return undefined;
  return isEntered(image, { start: stub.end, end }) ? undefined : stub.start;
}

export function findBypass(selfTest: SelfTest): Finding[] {
  const { image, reading } = selfTest;
  const callee = reading?.comparison?.callee;
  const stub = callee !== undefined && returnsOne(image, callee) ? callee : findPatch(selfTest);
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
