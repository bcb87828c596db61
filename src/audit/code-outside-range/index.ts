import type { AddressRange, Image } from '../../image/image.js';
import { contains, lengthOf, overlaps } from '../../image/memory.js';
import type { Finding } from '../../schemes/module.js';
import { hashedSpans, type Subject } from '../rule.js';
import { count, listNames } from '../wording.js';
import { escapedByCall } from './by-call.js';
import { escapedByName } from './by-name.js';

/** Shipped modules have 4 to 30 times as much code as constants; broken ones a quarter or less. */
const MAX_CONSTANTS_PER_CODE_BYTE = 2;
/** Below this, one table may well outweigh the code that uses it. */
const MIN_TELLING_CONSTANTS = 4096;
const TELLING_CODE_RATIO = 16;

const CURES: Partial<Record<Image['format'], string>> = {
  elf:
    'Build the module without -flto, -ffunction-sections or hot and cold attributes, with ' +
    '-fno-reorder-functions -fno-reorder-blocks-and-partition, and link it as one object with no ordering file',
  macho: 'Build the module without -flto or cold splitting, and link it as one object with no -order_file',
  pe: 'Build the module without /GL or profile-guided optimisation, and link it without /LTCG or /ORDER',
  ticoff: 'Link the module as the one object that its fipscanister.cmd makes',
};

const DESCRIPTORS =
  "the hashed text holds function descriptors and no code, as a function's address is its descriptor's";
const DESCRIPTORS_CURE = 'Let the edges of the text read the program counter, or build for the ELFv2 ABI';

function codeOf({ sections, segments }: Image): AddressRange[] {
  return (sections.length > 0 ? sections : segments).filter(({ executable }) => executable);
}

/** The only evidence in a file without symbols, if the code that is missing is not even called. */
function describeImbalance({ image, module }: Subject): string | undefined {
  const [text, constants] = ['text', 'rodata'].map((wanted) =>
    module.ranges.find(({ name }) => name === wanted),
  );
  if (!text || !constants) return undefined;
  const [textSize, constantsSize] = [lengthOf(text), lengthOf(constants)];
  if (constantsSize < Math.max(MIN_TELLING_CONSTANTS, MAX_CONSTANTS_PER_CODE_BYTE * textSize))
    return undefined;
  // A program with little other code has simply got large tables.
  const otherCode = codeOf(image).reduce((sum, region) => sum + lengthOf(region), -textSize);
  if (otherCode < Math.min(constantsSize, TELLING_CODE_RATIO * textSize)) return undefined;
  return `the hashed text is only ${count(textSize, 'byte')}, beside ${count(constantsSize, 'byte')} of constants`;
}

function describeEscaped(subject: Subject, spans: readonly AddressRange[]): string | undefined {
  const code = codeOf(subject.image);
  const covered = [...spans, ...(subject.copies ?? []).flatMap((copy) => hashedSpans(copy))];
  const isOutside = (address: bigint): boolean =>
    !covered.some((span) => contains(span, address)) && code.some((region) => contains(region, address));
  const escaped = [...escapedByCall(subject, isOutside), ...escapedByName(subject, isOutside)];
  const names = [...new Map(escaped.map(({ address, name }) => [address, name])).values()].sort();
  if (names.length === 0) return undefined;
  const [one, many] = ['function of the module lies', 'functions of the module lie'];
  return `${count(names.length, one, many)} outside the hashed text: ${listNames(names, String)}`;
}

function hashesDescriptors({ image, module }: Subject): boolean {
  const text = module.ranges.find(({ name }) => name === 'text');
  return (
    image.usesFunctionDescriptors && text !== undefined && !codeOf(image).some((code) => overlaps(code, text))
  );
}

function finding(evidence: string, cure: string): Finding {
  const message = `${evidence}. A change to the code outside goes unnoticed. ${cure}`;
  return { code: 'code-outside-range', severity: 'warning', message };
}

/** The self-test passes, but it does not cover all of the module's code. */
export function codeOutsideRange(subject: Subject): Finding[] {
  const { image, module } = subject;
  const spans = hashedSpans(module);
  if (spans.length === 0 || module.ranges.some(({ start, end }) => start > end)) return [];
  if (hashesDescriptors(subject)) return [finding(DESCRIPTORS, DESCRIPTORS_CURE)];
  const evidence = [describeImbalance(subject), describeEscaped(subject, spans)].filter(Boolean);
  return evidence.length > 0 ? [finding(evidence.join(', and '), CURES[image.format] ?? '')] : [];
}
