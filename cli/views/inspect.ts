import type { ImageReport, InspectedModule, InspectReport, RangeReport } from '../../src/index.js';
import { count, hex } from '../numbers.js';
import { escapeText } from '../output.js';
import { describeFault, NO_MODULE } from '../verdicts.js';
import { drawMap } from './file-map.js';
import { memoryFields } from './memory.js';
import {
  paragraph,
  SEVERITY_STYLES,
  STATUS_STYLES,
  styled,
  WIDTH,
  wrap,
  type Line,
  type Style,
} from './terminal.js';

const LABEL_WIDTH = 11;
const MAX_SECTION_WIDTH = 20;
/** A SHA-512 digest takes two lines. */
const DIGEST_LINE = /.{1,64}/g;

const FORMAT_NAMES = { elf: 'ELF', macho: 'Mach-O', pe: 'PE', ticoff: 'TI-COFF' } as const;

export function field(label: string, text: string, style?: Style): Line[] {
  return wrap(text, WIDTH - LABEL_WIDTH).map((line, index) => [
    styled('bold', (index === 0 ? label : '').padEnd(LABEL_WIDTH)),
    style ? styled(style, line) : line,
  ]);
}

function describePlacement({ kind, base, moves }: ImageReport): string {
  if (kind === 'object') return 'not linked';
  return `base ${base}, ${{ never: 'fixed', maybe: 'moved if taken', always: 'always moved' }[moves]}`;
}

function describeSignature({ signature }: ImageReport): string {
  if (!signature || signature.kind === 'unreadable') return signature?.kind ?? 'none';
  if (signature.unchecked) return `${signature.kind}, not checked: that takes the signer's key`;
  return `${signature.kind}, ${signature.current ? 'matches the file' : 'stale: it does not match the file'}`;
}

function imageFields({ format }: InspectReport, image: ImageReport): Line[] {
  const { arch, bits, byteOrder, kind, signature } = image;
  if (format === 'raw') return field('Format', 'not a program that we read; it is hashed as a whole');
  const name = format ? FORMAT_NAMES[format] : '';
  return [
    ...field('Format', `${name} ${kind}, ${arch}, ${bits}-bit ${byteOrder}-endian`),
    ...field('Loading', describePlacement(image)),
    ...field('Signature', describeSignature(image), signature?.current === false ? 'red' : undefined),
  ];
}

function verdictFields(module: InspectedModule): Line[] {
  const { scheme, version, hash, status, computed, embedded, reason } = module;
  const digest = (value: string | null, absent: string): string =>
    value?.match(DIGEST_LINE)?.join(' ') ?? absent;
  const fault = status === 'valid' && describeFault(module);
  const method = hash && `${module.message?.plainHash ? '' : 'HMAC-'}${hash.toUpperCase()}`;
  return [
    ...field('Module', [scheme, version, method].filter(Boolean).join(', ')),
    ...(fault
      ? field('Status', `valid digest, but ${fault}`, 'red')
      : field('Status', status, STATUS_STYLES[status])),
    ...(reason ? field('Reason', reason) : []),
    ...field('Computed', digest(computed, 'unknown')),
    ...field('Embedded', digest(embedded, status === 'undetermined' ? 'unknown' : 'none')),
  ];
}

function otherFileFields({ sideFile, covers = [] }: InspectedModule): Line[] {
  return [
    ...(sideFile ? field('Side file', `${sideFile.path}${sideFile.exists ? '' : ' (missing)'}`) : []),
    ...covers.flatMap(({ path, status }, index) => field(index === 0 ? 'Covers' : '', `${path}: ${status}`)),
  ];
}

function rangeRow({
  name,
  address,
  offset,
  length,
  section,
  foundBy: { start, end },
}: RangeReport): string[] {
  let place = escapeText(section ?? '-');
  if (place.length > MAX_SECTION_WIDTH) place = `${place.slice(0, MAX_SECTION_WIDTH - 3)}...`;
  const evidence = start === end ? start : `${start}, ${end}`;
  return [name, address, offset === null ? '-' : hex(offset), String(length), place, evidence];
}

function rangeTable({ ranges, slot, sideFile }: InspectedModule): Line[] {
  const rows = [['Range', 'Address', 'Offset', 'Size', 'Section', 'Found by'], ...ranges.map(rangeRow)];
  if (slot) {
    rows.push([
      'slot',
      slot.address,
      hex(slot.offset),
      String(slot.length),
      `(${slot.encoding})`,
      slot.foundBy,
    ]);
  }
  const widthOf = (column: number): number =>
    column === 0 ? LABEL_WIDTH : Math.max(...rows.map((row) => row[column]?.length ?? 0)) + 2;
  const lines = rows.flatMap((row, index): Line[] => {
    const start = row.slice(0, -1).reduce((text, cell, column) => text + cell.padEnd(widthOf(column)), '');
    const last = row.at(-1) ?? '';
    const texts = start.length + last.length <= WIDTH ? [start + last] : [start, last.padStart(WIDTH)];
    return texts.map((text) => [index === 0 ? styled('bold', text) : text]);
  });
  return slot || sideFile ? lines : [...lines, ['slot'.padEnd(LABEL_WIDTH), 'not found']];
}

function findingLines({ findings }: InspectedModule): Line[] {
  if (findings.length === 0) return field('Findings', 'none');
  return findings.flatMap(({ severity, code, message }) => [
    [styled(SEVERITY_STYLES[severity], severity.padEnd(LABEL_WIDTH)), styled('bold', code)],
    ...paragraph(message, 2),
  ]);
}

function moduleLines(image: ImageReport, module: InspectedModule): Line[] {
  const located = module.ranges.length > 0 || module.slot;
  const layout = located ? [[], ...rangeTable(module), [], ...drawMap(image, module, LABEL_WIDTH), []] : [];
  const memory = memoryFields(module).flatMap(([label, text]) => field(label, text));
  return [
    ...verdictFields(module),
    ...otherFileFields(module),
    ...memory,
    ...layout,
    ...findingLines(module),
  ];
}

export function inspectLines(report: InspectReport): Line[] {
  const { path, size, unexamined } = report;
  const withoutModule = field(
    'Status',
    unexamined ? `undetermined: ${unexamined.reason}` : NO_MODULE,
    'yellow',
  );
  const images = report.images.flatMap((image, index) => {
    const modules = report.modules.filter((module) => module.image === index);
    return [
      ...(index > 0 ? [[]] : []),
      ...imageFields(report, image),
      ...(modules.length === 0 ? withoutModule : []),
      ...modules.flatMap((module, rank) => [...(rank > 0 ? [[]] : []), ...moduleLines(image, module)]),
    ];
  });
  return [
    ...(size === 0 ? field('Process', `${path}`) : field('File', `${path} (${count(size, 'byte')})`)),
    ...(images.length > 0 ? images : withoutModule),
  ];
}
