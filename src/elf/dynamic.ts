import { LIMITS } from '../image/limits.js';
import { segmentAt, storedPart } from '../image/memory.js';
import type { AddressSpace } from '../image/segments.js';
import { StringTable } from '../image/strings.js';
import { checkLimit, malformed } from '../io/errors.js';
import type { Reader } from '../io/reader.js';
import { PT_DYNAMIC, type Headers } from './headers.js';
import { EM_MIPS, EM_S390 } from './machines.js';

export const DT = {
  NULL: 0,
  NEEDED: 1,
  PLTRELSZ: 2,
  PLTGOT: 3,
  HASH: 4,
  STRTAB: 5,
  SYMTAB: 6,
  RELA: 7,
  RELASZ: 8,
  RELAENT: 9,
  STRSZ: 10,
  SYMENT: 11,
  INIT: 12,
  SONAME: 14,
  SYMBOLIC: 16,
  REL: 17,
  RELSZ: 18,
  RELENT: 19,
  PLTREL: 20,
  JMPREL: 23,
  INIT_ARRAY: 25,
  INIT_ARRAYSZ: 27,
  FLAGS: 30,
  PREINIT_ARRAY: 32,
  PREINIT_ARRAYSZ: 33,
  RELRSZ: 35,
  RELR: 36,
  CREL: 0x40000026,
  ANDROID_REL: 0x6000000f,
  ANDROID_RELSZ: 0x60000010,
  ANDROID_RELA: 0x60000011,
  ANDROID_RELASZ: 0x60000012,
  ANDROID_RELR: 0x6fffe000,
  ANDROID_RELRSZ: 0x6fffe001,
  GNU_HASH: 0x6ffffef5,
  FLAGS_1: 0x6ffffffb,
  MIPS_LOCAL_GOTNO: 0x7000000a,
  MIPS_SYMTABNO: 0x70000011,
  MIPS_GOTSYM: 0x70000013,
} as const;

type Tag = keyof typeof DT;

/** The dynamic table: what the loader reads, and all that is left once section headers are gone. */
export class Dynamic {
  private readonly values = new Map<number, bigint>();
  private readonly needed: bigint[] = [];

  constructor(
    private readonly headers: Headers,
    readonly space: AddressSpace,
  ) {
    // The loader takes the last such header, and of it only the address. It reads up to DT_NULL.
    const header = headers.programs.findLast(({ type }) => type === PT_DYNAMIC);
    if (!header) return;
    const home = segmentAt(space, header.address);
    if (header.fileSize === 0 && (!home || header.address >= storedPart(home).end)) return;
    const word = headers.reader.layout.wordSize;
    const what = 'the dynamic table';
    const table = space.from(header.address, what);
    for (let at = 0; table.contains(at, 2 * word); at += 2 * word) {
      const entry = table.fields(at, 2 * word, what);
      const [tag, value] = [entry.size(0), entry.word(word)];
      if (tag === DT.NULL) break;
      checkLimit('dynamic entries', at / (2 * word) + 1, LIMITS.dynamicEntries);
      this.values.set(tag, value);
      if (tag === DT.NEEDED) this.needed.push(value);
    }
  }

  get isEmpty(): boolean {
    return this.values.size === 0;
  }

  get(tag: Tag): bigint | undefined {
    return this.values.get(DT[tag]);
  }

  require(tag: Tag): bigint {
    const value = this.get(tag);
    if (value === undefined) throw malformed(`the dynamic table lacks DT_${tag}`);
    return value;
  }

  /** The table that one tag locates and another measures. */
  table(addressTag: Tag, sizeTag: Tag): Reader | undefined {
    const address = this.get(addressTag);
    if (address === undefined) return undefined;
    return this.space.table(address, Number(this.require(sizeTag)), `the DT_${addressTag} table`);
  }

  strings(): StringTable {
    const names = this.table('STRTAB', 'STRSZ');
    if (!names) throw malformed('the dynamic table lacks DT_STRTAB');
    return new StringTable(names, 'the DT_STRTAB table');
  }

  names(tag: 'SONAME' | 'NEEDED'): string[] {
    const last = this.get(tag);
    if (last === undefined) return [];
    checkLimit('needed libraries', this.needed.length, LIMITS.neededLibraries);
    const strings = this.strings();
    return (tag === 'NEEDED' ? this.needed : [last]).map((offset) => strings.at(Number(offset)));
  }

  /** No tag gives the number of symbols, but the hash tables cover all that can be looked up. */
  symbolCount(): number {
    const { machine, reader } = this.headers;
    const mipsCount = machine === EM_MIPS ? this.get('MIPS_SYMTABNO') : undefined;
    if (mipsCount !== undefined) return Number(mipsCount);
    // A loader that has both tables reads only GNU's. If nothing is exported, that counts no symbol.
    const gnuHash = this.get('GNU_HASH');
    const count = gnuHash === undefined ? 0 : countByGnuHash(this.space.from(gnuHash, GNU_HASH_TABLE));
    const hash = count > 1 ? undefined : this.get('HASH');
    if (hash !== undefined) {
      const header = this.space.from(hash, 'the DT_HASH table');
      // s390x alone has 64-bit hash words.
      return machine === EM_S390 && reader.layout.wordSize === 8
        ? header.fields(0, 16, 'the DT_HASH table').size(8)
        : header.fields(0, 8, 'the DT_HASH table').u32(4);
    }
    return count;
  }
}

const GNU_HASH_TABLE = 'the DT_GNU_HASH table';

/** The last symbol ends the chain of the bucket that starts highest. */
function countByGnuHash(table: Reader): number {
  const header = table.fields(0, 16, GNU_HASH_TABLE);
  const [bucketCount, firstHashed] = [header.u32(0), header.u32(4)];
  const bucketsAt = 16 + header.u32(8) * table.layout.wordSize;
  let last = 0;
  for (const run of table.slice(bucketsAt, 4 * bucketCount, GNU_HASH_TABLE).entries(4, GNU_HASH_TABLE)) {
    const buckets = run.int32s();
    for (let index = 0; index < buckets.length; index++) {
      const symbol = (buckets[index] ?? 0) >>> 0;
      if (symbol > last) last = symbol;
    }
  }
  if (last < firstHashed) return firstHashed;
  const chainsAt = bucketsAt + 4 * bucketCount;
  while (!(table.fields(chainsAt + 4 * (last - firstHashed), 4, GNU_HASH_TABLE).u32(0) & 1)) last++;
  return last + 1;
}
