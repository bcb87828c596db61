import type { AddressSpace } from '../image/segments.js';
import { StringTable } from '../image/strings.js';
import type { Reader } from '../io/reader.js';
import type { CoffHeader, DirectoryName, OptionalHeader } from './headers.js';

const DEBUG_ENTRY_SIZE = 28;
const IMAGE_DEBUG_TYPE_CODEVIEW = 2;

/** An image's tables, which the optional header and each other locate by relative address. */
export class Directories {
  constructor(
    readonly coff: CoffHeader,
    readonly optional: OptionalHeader,
    readonly space: AddressSpace,
  ) {}

  address(relative: number): bigint {
    return this.optional.base + BigInt(relative);
  }

  from(relative: number, what: string): Reader {
    return this.space.from(this.address(relative), what);
  }

  table(relative: number, size: number, what: string): Reader {
    return this.space.table(this.address(relative), size, what);
  }

  directory(name: DirectoryName): Reader | undefined {
    const entry = this.optional.directory(name);
    return entry && this.table(entry.address, entry.size, `the ${name} table`);
  }

  name(relative: number, what: string): string {
    return new StringTable(this.from(relative, what), what).at(0);
  }

  /** The GUID and age that tie an image to its PDB file, as a symbol server writes them. */
  codeViewId(): string | undefined {
    const what = 'the CodeView record';
    const reader = this.coff.reader.cached();
    for (const run of this.directory('debug')?.entries(DEBUG_ENTRY_SIZE, 'the debug table') ?? []) {
      for (let at = 0; at < run.length; at += DEBUG_ENTRY_SIZE) {
        const [size, offset] = [run.u32(at + 16), run.u32(at + 24)];
        // The record need not be loaded, so a tool may have cut it off.
        if (run.u32(at + 12) !== IMAGE_DEBUG_TYPE_CODEVIEW || size < 24 || !reader.contains(offset, 24))
          continue;
        const record = reader.fields(offset, 24, what);
        if (record.string(0, 4) !== 'RSDS') continue;
        const guid = Buffer.from(record.bytes.subarray(4, 20));
        guid.subarray(0, 4).swap32();
        guid.subarray(4, 8).swap16();
        return guid.toString('hex') + record.u32(20).toString(16);
      }
    }
    return undefined;
  }
}
