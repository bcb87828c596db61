import { surveyCode, surveyFunction, type Call } from '../../arch/survey.js';
import type { AddressRange, ImageSymbol } from '../../image/image.js';
import { lengthOf, spanAt } from '../../image/memory.js';
import { hex } from '../../io/errors.js';
import { symbolsWithin } from '../locate.js';
import type { Subject } from '../rule.js';

/** Decoding the 300 KB of a full module would take longer than all the rest of a `verify`. */
const MAX_SURVEYED_TEXT = 32 * 1024;
const MAX_CALLEES = 64;

/** A C function, or a copy that the compiler specialised. Linkers' stubs have other characters. */
const C_FUNCTION = /^\w+(\.(part|isra|constprop|lto_priv|llvm|cold)(\.\d+)?)*$/;
const CRYPTOGRAPHIC = /sha\d|hmac|cipher|drbg|(^|_)(aes|des|rsa|dsa|ecdsa|bn|gcm|cmac|md5)(_|\d|$)/i;
/** What a sound module calls: the compiler's and C library's routines, and its own edges and stubs. */
const RUNTIME = /^(_|mem|str|bzero|bcmp|abort|OUTLINED_)|text_(start|end)|redirector|_get$|veneer|Thunk/;

export interface Escaped {
  readonly address: bigint;
  readonly name: string;
}

function calleesOutside(
  { image }: Subject,
  text: AddressRange,
  isOutside: (address: bigint) => boolean,
): Map<bigint, Call> {
  const callees = new Map<bigint, Call>();
  for (const { calls } of surveyCode(image, text)) {
    for (const call of calls) {
      const address = image.cpu === 'arm' ? call.target & ~1n : call.target;
      if (callees.size < MAX_CALLEES && isOutside(address)) callees.set(address, call);
    }
  }
  return callees;
}

/** A static function can be called only from its own source file, which is the module's. */
function looksLikeOwn({ name, local }: ImageSymbol): boolean {
  return C_FUNCTION.test(name) && (local || CRYPTOGRAPHIC.test(name));
}

/** Functions outside the hashed text that it calls directly, and that are not the run-time library's. */
export function escapedByCall(subject: Subject, isOutside: (address: bigint) => boolean): Escaped[] {
  const { image, module, symbols } = subject;
  const text = module.ranges.find(({ name }) => name === 'text');
  // In an object, the calls that leave a section do not point anywhere yet.
  if (!text || lengthOf(text) > MAX_SURVEYED_TEXT || image.kind === 'object') return [];
  const callees = calleesOutside(subject, text, isOutside);
  if (callees.size === 0) return [];
  const entries = [...callees.keys()].map((address) => spanAt(address, 1));
  const named = [...symbolsWithin(image, symbols, entries)];
  const isConstant = (address: bigint): boolean =>
    module.ranges.some(({ name, start, end }) => name === 'rodata' && address > start && address < end);

  return [...callees].flatMap(([address, { target, tables }]) => {
    const names = named.filter((symbol) => symbol.address === address);
    const callee = surveyFunction(image, { address: target, tables });
    // The function that reads the program counter for the start of the text begins just before it.
    const holdsEdge = callee && address < text.start && callee.end > text.start;
    if (holdsEdge || names.some(({ name }) => RUNTIME.test(name))) return [];
    const own = names.find(looksLikeOwn);
    if (!own && !callee?.references.some((reference) => isConstant(reference.address))) return [];
    return { address, name: (own ?? names[0])?.name ?? `the one at ${hex(address)}` };
  });
}
