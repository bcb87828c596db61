import type { AddressRange, Image } from '../image/image.js';
import { mapRange, overlaps } from '../image/memory.js';
import { hex } from '../io/errors.js';
import type { Finding } from '../schemes/module.js';
import { hashedSpans, type Subject } from './rule.js';
import { describeSpan } from './wording.js';

const EXECUTE_ONLY_CURES: Partial<Record<Image['format'], string>> = {
  elf: 'Link with -Wl,--no-execute-only, or give the segment the R flag in the linker script',
  macho: 'Link with -segprot and rx for that segment',
  pe: 'Link with /SECTION:NAME,ER for that section',
  ticoff: 'Give that memory range the R attribute in the linker command file',
};

function finding(severity: Finding['severity'], span: AddressRange, problem: string): Finding {
  return { code: 'unreadable-range', severity, message: `the hashed range ${describeSpan(span)} ${problem}` };
}

function findUnmapped(image: Image, span: AddressRange): Finding[] {
  const mapped = mapRange(image, span);
  if (!('unmapped' in mapped)) return [];
  const before = image.segments.findLast(({ end }) => end <= mapped.unmapped);
  const after = image.segments.find(({ start }) => start > mapped.unmapped);
  const where = before && after ? `in the gap between ${before.name} and ${after.name}` : 'outside the image';
  const problem =
    `covers ${hex(mapped.unmapped)}, ${where}, so the self-test crashes or hashes what is not in the file. ` +
    'Link the markers and all between them into one section';
  return [finding('error', span, problem)];
}

function findProtected(image: Image, span: AddressRange): Finding[] {
  const segment = image.segments.find((one) => !one.readable && !one.writable && overlaps(one, span));
  if (!segment) return [];
  if (!segment.executable) {
    const problem = `covers ${segment.name}, which allows no access, so the self-test crashes. Make it readable`;
    return [finding('error', span, problem)];
  }
  // Many CPUs and kernels let all code be read, whatever the file asks for.
  const problem =
    `covers ${segment.name}, which is execute-only, so the self-test crashes wherever that is enforced ` +
    `(OpenBSD, AArch64, x86-64 with protection keys). ${EXECUTE_ONLY_CURES[image.format]}`;
  return [finding('warning', span, problem)];
}

/** The self-test reads its ranges as data, so all of them must be mapped for reading. */
export function unreadableRange({ image, module }: Subject): Finding[] {
  return [
    ...hashedSpans(module).flatMap((span) => findUnmapped(image, span)),
    ...hashedSpans(module, (range) => range.unlockedForReading).flatMap((span) => findProtected(image, span)),
  ];
}
