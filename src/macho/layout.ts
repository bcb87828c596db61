import type { AddressRange, Section, Segment } from '../image/image.js';
import { LIMITS } from '../image/limits.js';
import { lengthOf } from '../image/memory.js';
import { AddressSpace, arrangeSegments } from '../image/segments.js';
import { checkLimit } from '../io/errors.js';
import type { Fields } from '../io/reader.js';
import { MH_DSYM, MH_DYLIB_STUB, MH_OBJECT, type Commands } from './commands.js';

const VM_PROT_READ = 1;
const VM_PROT_WRITE = 2;
const VM_PROT_EXECUTE = 4;
const SG_PROTECTED_VERSION_1 = 0x8;
const SG_READ_ONLY = 0x10;
/** The start of a protected segment's file is never encrypted. */
const UNPROTECTED_HEADER_SIZE = 3 * 4096;

export const SECTION_TYPE = 0xff;
/** S_ZEROFILL, S_GB_ZEROFILL and S_THREAD_LOCAL_ZEROFILL. */
const ZERO_FILL_TYPES = [0x1, 0xc, 0x12];
const S_ATTR_PURE_INSTRUCTIONS = 0x80000000;
const S_ATTR_DEBUG = 0x02000000;
const S_ATTR_SOME_INSTRUCTIONS = 0x400;

/** Mapped, if at all, for the loader and debuggers: no code refers to what they hold. */
const METADATA_SEGMENTS = ['__LINKEDIT', '__DWARF'];

export interface SectionHeader extends Section {
  readonly loaded: boolean;
  readonly offset: number;
  readonly alignment: number;
  readonly flags: number;
  readonly relocationsOffset: number;
  readonly relocationCount: number;
  /** For stubs and pointers to symbols: the first of their entries in the indirect symbol table. */
  readonly firstIndirect: number;
  readonly stubSize: number;
}

export interface SegmentHeader extends Segment {
  readonly loaded: boolean;
  readonly isProtected: boolean;
  readonly sections: readonly SectionHeader[];
}

/** A slice, as far as its load commands describe it. */
export interface Slice {
  readonly commands: Commands;
  /** All of them and in the file's order, since other tables refer to them by number. */
  readonly segmentHeaders: readonly SegmentHeader[];
  readonly sectionHeaders: readonly SectionHeader[];
  readonly space: AddressSpace;
  /** The address of the Mach-O header. */
  readonly base: bigint;
  readonly debugOnly: boolean;
}

function decodeSection(header: Fields, writable: boolean): SectionHeader {
  const word = header.layout.wordSize;
  const segmentName = header.string(16, 16);
  const start = header.word(32);
  const end = start + header.word(32 + word);
  const tail = 32 + 2 * word;
  const flags = header.u32(tail + 16);
  return {
    name: `${segmentName},${header.string(0, 16)}`,
    start,
    end,
    // An object's one segment allows everything.
    writable: writable && segmentName !== '__TEXT',
    executable: (flags & (S_ATTR_PURE_INSTRUCTIONS | S_ATTR_SOME_INSTRUCTIONS)) !== 0,
    loaded: start < end && !(flags & S_ATTR_DEBUG) && !METADATA_SEGMENTS.includes(segmentName),
    offset: header.u32(tail),
    alignment: 2 ** (header.u32(tail + 4) & 31),
    flags,
    relocationsOffset: header.u32(tail + 8),
    relocationCount: header.u32(tail + 12),
    firstIndirect: header.u32(tail + 20),
    stubSize: header.u32(tail + 24),
  };
}

function decodeSegment(command: Fields): SegmentHeader {
  const word = command.layout.wordSize;
  const tail = 24 + 4 * word;
  const protection = command.u32(tail + 4);
  const segment: Segment = {
    name: command.string(8, 16),
    start: command.word(24),
    end: command.word(24) + command.word(24 + word),
    offset: command.size(24 + 2 * word),
    fileSize: command.size(24 + 3 * word),
    readable: (protection & VM_PROT_READ) !== 0,
    writable: (protection & VM_PROT_WRITE) !== 0,
    executable: (protection & VM_PROT_EXECUTE) !== 0,
  };
  const count = command.u32(tail + 8);
  checkLimit('sections', count, LIMITS.sections);
  const size = word === 8 ? 80 : 68;
  const table = command.slice(tail + 16, count * size, 'the section headers');
  const flags = command.u32(tail + 12);
  const staysWritable = segment.writable && !(flags & SG_READ_ONLY);
  const isPageZero = protection === 0 && segment.fileSize === 0;
  // dyld knows __LINKEDIT by its name. To dyld, __DWARF is a name like any other.
  const isUnusable = protection === 0 || segment.fileSize > lengthOf(segment);
  const isMetadata = segment.name === '__LINKEDIT' || (segment.name === '__DWARF' && isUnusable);
  return {
    ...segment,
    loaded: !isPageZero && !isMetadata,
    isProtected: (flags & SG_PROTECTED_VERSION_1) !== 0,
    sections: Array.from({ length: count }, (_, index) =>
      decodeSection(table.slice(index * size, size, 'a section header'), staysWritable),
    ),
  };
}

function sectionAsSegment(section: SectionHeader): Segment {
  const { name, start, end, offset, flags, writable, executable } = section;
  const fileSize = ZERO_FILL_TYPES.includes(flags & SECTION_TYPE) ? 0 : lengthOf(section);
  return { name, start, end, offset, fileSize, readable: true, writable, executable };
}

export function readSlice(commands: Commands): Slice {
  const { reader, fileType } = commands;
  const segmentCommands = commands.all(reader.layout.wordSize === 8 ? 'LC_SEGMENT_64' : 'LC_SEGMENT');
  checkLimit('segments', segmentCommands.length, LIMITS.segments);
  const segmentHeaders = segmentCommands.map(decodeSegment);
  const sectionHeaders = segmentHeaders.flatMap(({ sections }) => sections);
  checkLimit('sections', sectionHeaders.length, LIMITS.sections);
  const debugOnly = fileType === MH_DSYM || fileType === MH_DYLIB_STUB;
  const mapped =
    fileType === MH_OBJECT
      ? sectionHeaders.filter(({ loaded }) => loaded).map(sectionAsSegment)
      : segmentHeaders.filter(({ loaded, name }) => loaded && !(debugOnly && name === '__DWARF'));
  const segments = arrangeSegments(reader, debugOnly ? mapped.map((s) => ({ ...s, fileSize: 0 })) : mapped);
  // A file that is cut short loses its last segment first.
  for (const { name, offset, fileSize, loaded } of debugOnly ? [] : segmentHeaders) {
    if (!loaded && fileSize > 0) reader.check(offset, fileSize, name);
  }
  const first = segments.find(({ offset, fileSize }) => offset === 0 && fileSize > 0) ?? segments[0];
  const space = new AddressSpace(reader, segments);
  return { commands, segmentHeaders, sectionHeaders, space, base: first?.start ?? 0n, debugOnly };
}

/** App Store encryption, and the protected segments of Apple's own programs. */
export function encryptedRanges({ commands, segmentHeaders }: Slice): AddressRange[] {
  const info = commands.one('LC_ENCRYPTION_INFO_64') ?? commands.one('LC_ENCRYPTION_INFO');
  const [offset, size] = info && info.u32(16) !== 0 ? [info.u32(8), info.u32(12)] : [0, 0];
  commands.reader.check(offset, size, 'the encrypted range');
  return segmentHeaders.flatMap((segment) => {
    if (!segment.loaded || !commands.reader.contains(segment.offset, segment.fileSize)) return [];
    const from = Math.max(segment.offset, segment.isProtected ? UNPROTECTED_HEADER_SIZE : offset);
    const to = Math.min(segment.offset + segment.fileSize, segment.isProtected ? Infinity : offset + size);
    const shift = segment.start - BigInt(segment.offset);
    return from < to ? { start: shift + BigInt(from), end: shift + BigInt(to) } : [];
  });
}
