import { LIMITS } from '../image/limits.js';
import { checkLimit, hex, IncorekitError, malformed } from '../io/errors.js';
import type { Fields, Layout, Reader } from '../io/reader.js';

const MH_MAGIC = 0xfeedface;
const MH_MAGIC_64 = 0xfeedfacf;

export const MH_OBJECT = 1;
export const MH_EXECUTE = 2;
const MH_CORE = 4;
export const MH_PRELOAD = 5;
const MH_DYLIB = 6;
const MH_DYLINKER = 7;
const MH_BUNDLE = 8;
export const MH_DYLIB_STUB = 9;
export const MH_DSYM = 10;
export const MH_KEXT_BUNDLE = 11;
// prettier-ignore
const FILE_TYPES = [
  MH_OBJECT, MH_EXECUTE, MH_PRELOAD, MH_DYLIB, MH_DYLINKER, MH_BUNDLE, MH_DYLIB_STUB, MH_DSYM, MH_KEXT_BUNDLE,
];

/** The load commands that we read, without LC_REQ_DYLD. */
const COMMAND_NAMES = {
  0x01: 'LC_SEGMENT',
  0x02: 'LC_SYMTAB',
  0x05: 'LC_UNIXTHREAD',
  0x0b: 'LC_DYSYMTAB',
  0x0c: 'LC_LOAD_DYLIB',
  0x0d: 'LC_ID_DYLIB',
  0x11: 'LC_ROUTINES',
  0x18: 'LC_LOAD_WEAK_DYLIB',
  0x19: 'LC_SEGMENT_64',
  0x1a: 'LC_ROUTINES_64',
  0x1b: 'LC_UUID',
  0x1d: 'LC_CODE_SIGNATURE',
  0x1f: 'LC_REEXPORT_DYLIB',
  0x21: 'LC_ENCRYPTION_INFO',
  0x22: 'LC_DYLD_INFO',
  0x23: 'LC_LOAD_UPWARD_DYLIB',
  0x28: 'LC_MAIN',
  0x2c: 'LC_ENCRYPTION_INFO_64',
  0x2e: 'LC_LINKER_OPTIMIZATION_HINT',
  0x33: 'LC_DYLD_EXPORTS_TRIE',
  0x34: 'LC_DYLD_CHAINED_FIXUPS',
} as const;
const LC_REQ_DYLD = 0x80000000;
const MAX_COMMANDS_SIZE = 64 * 1024 * 1024;

export type CommandName = (typeof COMMAND_NAMES)[keyof typeof COMMAND_NAMES];

export function layoutOf(magic: Buffer): Layout | undefined {
  for (const littleEndian of [true, false]) {
    const value = littleEndian ? magic.readUInt32LE(0) : magic.readUInt32BE(0);
    if (value === MH_MAGIC) return { littleEndian, wordSize: 4 };
    if (value === MH_MAGIC_64) return { littleEndian, wordSize: 8 };
  }
  return undefined;
}

/** The header and the load commands of one slice. */
export class Commands {
  readonly cpuType: number;
  readonly cpuSubtype: number;
  readonly fileType: number;
  readonly flags: number;
  private readonly known: Fields[] = [];

  constructor(readonly reader: Reader) {
    const header = reader.fields(0, reader.layout.wordSize === 8 ? 32 : 28, 'the Mach-O header');
    this.cpuType = header.u32(4);
    this.cpuSubtype = header.u32(8);
    this.fileType = header.u32(12);
    this.flags = header.u32(24);
    if (!FILE_TYPES.includes(this.fileType)) {
      const what = this.fileType === MH_CORE ? 'core dump' : `file of type ${this.fileType}`;
      throw new IncorekitError('unsupported', `is a Mach-O ${what}, not a program, a library or an object`);
    }
    const [count, totalSize] = [header.u32(16), header.u32(20)];
    checkLimit('load commands', count, LIMITS.loadCommands);
    checkLimit('bytes of load commands', totalSize, MAX_COMMANDS_SIZE);
    const table = reader.fields(header.length, totalSize, 'the table of load commands');
    const names: Readonly<Record<number, CommandName>> = COMMAND_NAMES;
    for (let index = 0, at = 0; index < count; index++) {
      const size = table.u32(at + 4);
      if (size < 8 || size % 4 !== 0)
        throw malformed(`load command ${index} has the impossible size ${size}`);
      const name = names[table.u32(at) & ~LC_REQ_DYLD];
      const command = table.slice(at, size, name ?? `load command ${hex(table.u32(at))}`);
      if (name) this.known.push(command);
      at += size;
    }
  }

  all(name: CommandName): Fields[] {
    return this.known.filter(({ what }) => what === name);
  }

  one(name: CommandName): Fields | undefined {
    const [command, another] = this.all(name);
    if (another) throw malformed(`there is more than one ${name}`);
    return command;
  }

  /** What a command locates by an offset at `at` and, after it, a number of `unit`-byte entries. */
  data(name: CommandName, at: number, what: string, unit = 1): Reader | undefined {
    const command = this.one(name);
    const count = command?.u32(at + 4);
    return command && count ? this.reader.slice(command.u32(at), count * unit, what) : undefined;
  }
}
