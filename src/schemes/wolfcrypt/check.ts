import { conventionsOf } from '../../arch/conventions.js';
import { machineAt, type Entry } from '../../arch/cpus.js';
import { followPaths, type Argument, type PathCall, type PathEvent } from '../../arch/paths.js';
import type { AddressRange, Image } from '../../image/image.js';
import { lengthOf } from '../../image/memory.js';
import { relocationAt } from '../../image/pointers.js';
import { readKey, resemblesUsualKey, type Hash } from './hex-strings.js';
import type { Markers } from './signs.js';

/**
 * Reads the ranges and the slot off `DoInCoreCheck`. One path through it sets a key and hands the HMAC the
 * text, the constants before the slot and the constants after it. That path is in the code wherever the
 * slot lies, since no compiler knows the addresses.
 */

const MAX_SLOT_SIZE = 256;

/** `wc_HashType` up to module version 2, and since. */
const HASH_TYPES = new Map<bigint, Hash>([
  [2n, 'sha256'],
  [6n, 'sha256'],
  [7n, 'sha384'],
]);

export interface Check {
  /** An address in its code. */
  readonly site: bigint;
  readonly hash: Hash;
  /** As the function pointers have it: with the Thumb bit. */
  readonly text: AddressRange;
  readonly rodata: AddressRange;
  /** All of `verifyCore`, with its NUL. */
  readonly slot: AddressRange;
  /** The string that it decodes before it hashes, if that shows. */
  readonly key: bigint | undefined;
  /** The addresses that it uses before it hashes, other than those that it calls. */
  readonly used: readonly bigint[];
}

/** A call with its arguments by one convention, and its place among the events of its path. */
interface Call extends PathCall {
  readonly at: number;
  readonly args: readonly Argument[];
}

/** The length is a `word32`, and is negative on the paths that the check never takes. */
function spanPassed([, data, length]: readonly Argument[]): AddressRange | undefined {
  if (data?.address === undefined || length?.value === undefined) return undefined;
  return { start: data.address, end: data.address + BigInt.asIntN(32, length.value) };
}

function describeSpans({ readings }: PathCall): string {
  return readings
    .map(spanPassed)
    .map((span) => (span ? `${span.start}-${span.end} ` : ''))
    .join('');
}

function usesSlot(events: readonly PathEvent[], slot: bigint): boolean {
  return events.some((event) =>
    event.kind === 'call'
      ? event.readings.some(([first]) => first?.address === slot)
      : event.kind === 'read' && event.address === slot,
  );
}

function findKey(image: Image, before: readonly PathEvent[]): bigint | undefined {
  const isUsual = (address: bigint): boolean => resemblesUsualKey(image, address);
  const passed = before.flatMap((event) =>
    event.kind === 'call' ? event.readings.flatMap(([first]) => first?.address ?? []) : [],
  );
  // The oldest generation copies its key to the stack, whole or in pieces, and passes that.
  const touched = before.flatMap((event) => (event.kind === 'call' ? [] : event.address));
  return (
    passed.findLast((address) => readKey(image, address) ?? isUsual(address)) ??
    touched.find((address) => isUsual(address) && readKey(image, address))
  );
}

function addressesUsed(image: Image, events: readonly PathEvent[]): bigint[] {
  const called = events.flatMap((event) => (event.kind === 'call' ? [event.target, event.callee] : []));
  const used = events.flatMap((event) => {
    if (event.kind === 'address') return event.address;
    // x86 pushes an entry of the global offset table without loading it into a register.
    return event.kind === 'read' && image.cpu === 'x86'
      ? (relocationAt(image, event.address)?.target ?? [])
      : [];
  });
  return [...new Set(used)].filter((address) => !called.includes(address));
}

/** The hash that the last call on the same state, which sets the key, asks for. */
function hashSetBefore(update: Call, calls: readonly Call[]): Hash | undefined {
  const setKey = calls.findLast(({ at, args }) => at < update.at && args[0]?.value === update.args[0]?.value);
  const type = setKey?.args[1]?.value;
  return type === undefined ? undefined : HASH_TYPES.get(BigInt.asUintN(32, type));
}

function matchUpdates(
  image: Image,
  events: readonly PathEvent[],
  calls: readonly Call[],
  updates: readonly Call[],
  { starts, ends }: Markers,
): Check | undefined {
  const [first, , last] = updates;
  const [text, head, tail] = updates.map(({ args }) => spanPassed(args));
  if (updates.length !== 3 || !first || !last || !text || !head || !tail) return undefined;
  if (updates.some(({ args }) => args[0]?.value !== first.args[0]?.value)) return undefined;
  const rodata = { start: head.start, end: tail.end };
  const slot = { start: head.end, end: tail.start };
  // One marker is enough, so that a changed bit in the other is a mismatch like any other.
  if (!starts.includes(rodata.start) && !ends.includes(rodata.end)) return undefined;
  if (lengthOf(slot) <= 0 || lengthOf(slot) > MAX_SLOT_SIZE) return undefined;
  const hash = hashSetBefore(first, calls);
  if (!hash || !usesSlot(events.slice(last.at + 1), slot.start)) return undefined;
  const before = events.slice(0, first.at);
  const [key, used] = [findKey(image, before), addressesUsed(image, before)];
  return { site: first.site, hash, text, rodata, slot, key, used };
}

function groupBy(calls: readonly Call[], field: 'callee' | 'target'): Call[][] {
  const values = new Set(calls.map((call) => call[field]));
  return [...values].map((value) => calls.filter((call) => call[field] === value));
}

/** The check that the function at `entry` makes, if it is the one that we know. */
export function readCheck(image: Image, entry: Entry, markers: Markers): Check | undefined {
  const machine = machineAt(image, entry);
  for (const events of machine ? followPaths(machine, describeSpans) : []) {
    for (const convention of conventionsOf(image).keys()) {
      const calls = events.flatMap((event, at): Call | [] =>
        event.kind === 'call' ? { ...event, at, args: event.readings[convention] ?? [] } : [],
      );
      for (const updates of [...groupBy(calls, 'callee'), ...groupBy(calls, 'target')]) {
        const check = matchUpdates(image, events, calls, updates, markers);
        if (check) return check;
      }
    }
  }
  return undefined;
}
