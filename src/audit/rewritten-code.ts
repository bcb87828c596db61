import type { AddressRange } from '../image/image.js';
import { lengthOf, overlaps } from '../image/memory.js';
import type { Finding } from '../schemes/module.js';
import { symbolsWithin } from './locate.js';
import type { Subject } from './rule.js';

const CURE =
  "Run llvm-bolt with --skip-funcs and the names of all of the module's functions, markers included, then " +
  'embed, and keep the symbols for verify --symbols';

/** BOLT leaves a dead copy of each function that it moves, but takes its symbol along. */
function keepsItsFunctions({ image, symbols }: Subject, text: AddressRange): boolean {
  const sizes = new Map<bigint, number>();
  for (const { kind, address, size } of symbolsWithin(image, symbols, [text])) {
    if (kind === 'function') sizes.set(address, size);
  }
  return 2 * [...sizes.values()].reduce((sum, size) => sum + size, 0) >= lengthOf(text);
}

function describeEffect(subject: Subject, moved: readonly AddressRange[]): string | undefined {
  const text = subject.module.ranges.find(({ name }) => name === 'text');
  if (!text || text.start >= text.end)
    return "it moves and reorders functions, the module's markers among them";
  if (moved.some((range) => overlaps(range, text)))
    return 'the hashed text is code that it moved and reordered';
  return keepsItsFunctions(subject, text)
    ? undefined
    : 'nothing shows that the hashed text is still the code that runs';
}

/** An optimiser that works on the linked file knows nothing of the markers. */
export function rewrittenCode(subject: Subject): Finding[] {
  // A check of the whole file has no markers.
  const moved = subject.module.fileRanges?.length ? undefined : subject.image.rewrittenCode?.();
  const effect = moved && describeEffect(subject, moved);
  if (!effect) return [];
  const message =
    `BOLT rewrote this file after the link, and ${effect}. The self-test may fail whatever is embedded, or ` +
    `pass over code that never runs. ${CURE}`;
  return [{ code: 'rewritten-code', severity: 'warning', message }];
}
