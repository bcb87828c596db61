import { entryOf, type Entry } from '../../arch/cpus.js';
import { calleeOf } from '../../arch/evaluate.js';
import { surveyFunction, type FunctionFacts, type Reference } from '../../arch/survey.js';
import type { Image } from '../../image/image.js';
import type { Initializer } from '../../image/loader.js';
import { lengthOf, segmentAt } from '../../image/memory.js';
import { looksLikeSlot } from './slot-text.js';
import type { ModuleSymbols } from './symbols.js';

/** Finds `FINGERPRINT_premain` among the functions that run before `main`. */

/** With more, a search for the code that uses the module is quicker. */
const MAX_INITIALIZERS = 24;
/** It looks at the slot within this many bytes of its start, even unoptimised and with a stack protector. */
const PROLOGUE_SIZE = 0xa0;
const MAX_START_UP_SIZE = 0x2000;
/** MSVC's table names a wrapper. */
const MAX_WRAPPER_SIZE = 48;

/** Code that starts as `FINGERPRINT_premain` does, by looking at the slot's first character. */
export interface Reader {
  readonly facts: FunctionFacts;
  readonly read: Reference;
  /** The name of its table, if only a section header locates that. */
  readonly tableSection?: string | undefined;
}

export function bytesReadBy({ references }: FunctionFacts): Reference[] {
  return references.filter(({ access, size }) => access === 'read' && size === 1);
}

function firstConstantRead(image: Image, facts: FunctionFacts): Reference | undefined {
  const [first] = bytesReadBy(facts);
  const isConstant = first && segmentAt(image, first.address)?.writable === false;
  return first && (isConstant || looksLikeSlot(image, first.address)) ? first : undefined;
}

function readerAt(image: Image, start: Entry, mayBeWrapper = true): Reader | undefined {
  const entry = calleeOf(image, start);
  const prologue = entry && surveyFunction(image, entry, PROLOGUE_SIZE);
  if (!prologue) return undefined;
  const read = firstConstantRead(image, prologue);
  if (read) return { facts: surveyFunction(image, entry, MAX_START_UP_SIZE) ?? prologue, read };
  const call = mayBeWrapper && lengthOf(prologue) <= MAX_WRAPPER_SIZE ? prologue.calls.at(-1) : undefined;
  return call && readerAt(image, { address: call.target, tables: call.tables }, false);
}

const readers = new WeakMap<Initializer, Reader | undefined>();

/** The initialisers that may be the start-up code of some module. A name only decides which is tried first. */
export function* startedReaders(image: Image, { premain }: ModuleSymbols): Generator<Reader> {
  const { functions } = image.loader.initializers();
  const isNamed = ({ address }: Initializer): boolean => (address | 1n) === ((premain?.address ?? 0n) | 1n);
  // With no name, the compiler's own initialisers are the least likely, and they come first.
  const inOrder = [...functions.filter(isNamed), ...functions.filter((each) => !isNamed(each)).reverse()];
  for (const initializer of inOrder.slice(0, functions.length > MAX_INITIALIZERS ? 1 : undefined)) {
    if (!readers.has(initializer)) readers.set(initializer, readerAt(image, entryOf(image, initializer)));
    const reader = readers.get(initializer);
    if (reader)
      yield { ...reader, tableSection: initializer.table.endsWith('_array') ? initializer.table : undefined };
  }
}
