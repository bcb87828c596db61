import { entryOf, type Entry } from '../../arch/cpus.js';
import { entryPath } from '../../arch/evaluate.js';
import { surveyCode, surveyFunction, type FunctionFacts, type Reference } from '../../arch/survey.js';
import type { AddressRange, ImageSymbol } from '../../image/image.js';
import { contains, lengthOf, spanAt, take } from '../../image/memory.js';
import { hex } from '../../io/errors.js';
import { symbolsWithin } from '../locate.js';
import type { Subject } from '../rule.js';

/** Decoding the 300 KB of a full module would take longer than all the rest of a `verify`. */
const MAX_SURVEYED_TEXT = 32 * 1024;
const MAX_CALLEES = 64;
const MAX_ARM_FUNCTIONS = 256;

/** A C function, or a copy that the compiler specialised. Linkers' stubs have other characters. */
const C_FUNCTION = /^\w+(\.(part|isra|constprop|lto_priv|llvm|cold)(\.\d+)?)*$/;
const CRYPTOGRAPHIC = /sha\d|hmac|cipher|drbg|(^|_)(aes|des|rsa|dsa|ecdsa|bn|gcm|cmac|md5)(_|\d|$)/i;
/** What a sound module calls: the compiler's and C library's routines, and its own edges and stubs. */
const RUNTIME =
  /^(_|mem|str|bzero|bcmp|abort|OUTLINED_)|text_(start|end)|redirector|_get$|tm_clones$|veneer|Thunk/;

export interface Escaped {
  readonly address: bigint;
  readonly name: string;
}

/** Only a symbol tells ARM code from Thumb code, and either read as the other is full of calls. */
function hashedFunctions({ image, symbols }: Subject, text: AddressRange): Iterable<FunctionFacts> {
  if (image.cpu !== 'arm') return surveyCode(image, text);
  const functions = take(symbolsWithin(image, symbols, [text]), MAX_ARM_FUNCTIONS).filter(
    ({ kind }) => kind === 'function',
  );
  const entries = new Set(functions.map((symbol) => entryOf(image, symbol).address));
  return [...entries].flatMap((address) => surveyFunction(image, { address }) ?? []);
}

function callsOutside(
  subject: Subject,
  text: AddressRange,
  isOutside: (address: bigint) => boolean,
): Entry[] {
  const entries = new Map<bigint, Entry>();
  for (const { calls } of hashedFunctions(subject, text)) {
    for (const { site, target, tables } of calls) {
      if (entries.size === MAX_CALLEES || !contains(text, site) || !isOutside(target)) continue;
      entries.set(target, { address: target, tables });
    }
  }
  return [...entries.values()];
}

/** A static function can be called only from its own source file, which is the module's. */
function looksLikeOwn({ name, local }: ImageSymbol): boolean {
  return local || CRYPTOGRAPHIC.test(name);
}

/** Functions outside the hashed text that it calls directly, and that are not the run-time library's. */
export function escapedByCall(subject: Subject, isOutside: (address: bigint) => boolean): Escaped[] {
  const { image, module, symbols } = subject;
  const text = module.ranges.find(({ name }) => name === 'text');
  // In an object, the calls that leave a section do not point anywhere yet.
  if (!text || lengthOf(text) > MAX_SURVEYED_TEXT || image.kind === 'object') return [];
  const withoutThumbBit = (address: bigint): bigint => (image.cpu === 'arm' ? address & ~1n : address);
  // A library calls even its own functions through stubs.
  const callees = callsOutside(subject, text, isOutside).map((entry) => ({
    entry,
    path: entryPath(image, entry).map(withoutThumbBit),
  }));
  if (callees.length === 0) return [];
  const steps = callees.flatMap(({ path }) => path.map((address) => spanAt(address, 1)));
  const named = [...symbolsWithin(image, symbols, steps)].filter(({ name }) => C_FUNCTION.test(name));
  const isConstant = ({ address }: Reference): boolean =>
    module.ranges.some(({ name, start, end }) => name === 'rodata' && address > start && address < end);

  return callees.flatMap(({ entry, path }) => {
    const first = withoutThumbBit(entry.address);
    const address = path.find((step) => named.some((symbol) => symbol.address === step)) ?? first;
    const here = named.filter((symbol) => symbol.address === address);
    // A linker's label, such as `__hot_start`, says nothing of the function that it shares an address with.
    const names = here.some(({ kind }) => kind === 'function')
      ? here.filter(({ kind }) => kind === 'function')
      : here;
    if (!isOutside(address) || names.some(({ name }) => RUNTIME.test(name))) return [];
    const callee = surveyFunction(
      image,
      address === first ? entry : { ...entry, address: names[0]?.thumb ? address | 1n : address },
    );
    // The function that reads the program counter for the start of the text begins just before it.
    if (callee && address < text.start && callee.end > text.start) return [];
    const own = names.find(looksLikeOwn);
    if (!own && !callee?.references.some(isConstant)) return [];
    return { address, name: (own ?? names[0])?.name ?? `the one at ${hex(address)}` };
  });
}
