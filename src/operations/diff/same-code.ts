import { surveyFunction } from '../../arch/survey.js';
import type { Cpu, Image } from '../../image/image.js';
import { formsOver } from './fields/encodings.js';
import type { Pair } from './report.js';
import type { Reference, Side } from './side.js';

/** Recognises a function outside the module, such as a static program's `memcpy`, where neither file names it. */

/** As much of a function as is compared. */
const MAX_LENGTH = 1024;
/** What an instruction that holds an address may span. */
const LONGEST_INSTRUCTIONS: Partial<Record<Cpu, number>> = { x86: 7, x86_64: 8, s390: 6 };
/** Shorter functions, such as wrappers and resolvers, differ only in the code that they refer to. */
const MIN_TELLING_LENGTH = 256;

interface Body {
  readonly bytes: Buffer;
  /** Set where an instruction holds an address. */
  readonly movable: Uint8Array;
  readonly code: readonly Reference[];
}

function bodyAt(side: Side, entry: bigint): Body | undefined {
  const { image } = side;
  const facts = surveyFunction(image, { address: entry }, MAX_LENGTH);
  if (!facts) return undefined;
  const bytes = side.bytes(facts.start, Number(facts.end - facts.start));
  const movable = new Uint8Array(bytes.length);
  const length = LONGEST_INSTRUCTIONS[image.cpu] ?? 4;
  for (const { site } of [...facts.references, ...facts.calls]) {
    const at = Number(site - facts.start);
    movable.fill(1, at, at + length);
  }
  for (const { address, size } of facts.references) {
    // A literal.
    if (address >= facts.start)
      movable.fill(1, Number(address - facts.start), Number(address - facts.start) + size);
  }
  const isElsewhere = ({ address }: Reference): boolean => address < facts.start || address > facts.end;
  const code = [
    ...facts.calls.map(({ target, tables }): Reference => ({ address: target, access: 'call', tables })),
    ...facts.references.flatMap(({ address, access }): Reference[] =>
      access === 'address' && side.isCode(address) ? [{ address, access }] : [],
    ),
  ];
  return { bytes, movable, code: code.filter(isElsewhere) };
}

function hasSameShape({ a, b }: Pair<Body>, image: Image): boolean {
  if (a.bytes.length !== b.bytes.length || a.code.length !== b.code.length) return false;
  return a.bytes.every(
    (byte, at) =>
      byte === b.bytes[at] ||
      (a.movable[at] && b.movable[at]) ||
      formsOver(image, { a: a.bytes, b: b.bytes }, at).some(({ form }) => form.part),
  );
}

/** `isSame` judges the code that a short function refers to. On ARM an entry has its Thumb bit. */
export function isSameCode(
  sides: Pair<Side>,
  entries: Pair<bigint>,
  isSame: (references: Pair<Reference>) => boolean,
): boolean {
  const [a, b] = [bodyAt(sides.a, entries.a), bodyAt(sides.b, entries.b)];
  if (!a || !b || !hasSameShape({ a, b }, sides.a.image)) return false;
  if (a.bytes.length >= MIN_TELLING_LENGTH) return true;
  return a.code.every((reference, index) => {
    const other = b.code[index];
    return other !== undefined && isSame({ a: reference, b: other });
  });
}
