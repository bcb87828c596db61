import type { Image } from '../image/image.js';
import { machineAt, type Entry } from './cpus.js';
import type { FunctionFacts } from './sweep.js';

const MAX_LATER_ENTRIES = 32;

/** The places up to `end` that open a frame, or follow a jump, a call that may not return, or a literal. */
function possibleStarts(image: Image, { entry, references }: FunctionFacts, end: bigint): bigint[] {
  const machine = machineAt(image, entry);
  if (!machine) return [];
  const { isa, space } = machine;
  const thumbBit = isa.hasThumb ? entry.address & 1n : 0n;
  const literals = new Set(references.flatMap(({ access, address }) => (access === 'read' ? address : [])));
  const starts: bigint[] = [];
  let isAfterEnd = false;
  for (let at = entry.address - thumbBit; at <= end; at = machine.pc - space.bias - thumbBit) {
    machine.resetStack();
    const [pc, top = 0n] = [machine.pc, machine.get(isa.stackPointer)];
    const kind = isa.hasThumb && literals.has(at) ? 'literal' : machine.step().kind;
    if (machine.pc === pc) machine.advance(kind === 'literal' ? 4 : isa.alignment);
    const isFiller = kind === 'padding' || kind === 'literal' || kind === 'trap';
    const opensFrame = kind !== 'call' && (machine.get(isa.stackPointer) ?? top) < top;
    if (opensFrame || (isAfterEnd && !isFiller)) starts.push(at | thumbBit);
    isAfterEnd = kind === 'jump' || kind === 'call' || kind === 'trap' || (isAfterEnd && isFiller);
  }
  return starts;
}

/**
 * Where to start, so as to follow the function that uses one of `targets`. A survey merges neighbours where
 * one jumps ahead or ends in a call such as `__stack_chk_fail`. To start in the middle of a function does
 * no harm: what it had worked out by then is merely unknown.
 */
export function* possibleEntries(
  image: Image,
  facts: FunctionFacts,
  targets: readonly bigint[],
): Generator<Entry> {
  yield facts.entry;
  const use = facts.references.find(({ address }) => targets.includes(address))?.site ?? 0n;
  for (const address of possibleStarts(image, facts, use).reverse().slice(0, MAX_LATER_ENTRIES)) {
    yield { ...facts.entry, address };
  }
}
