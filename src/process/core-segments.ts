import { decodeProgramHeader, PT_LOAD, PT_NOTE, type ProgramHeader } from '../elf/headers.js';
import { checkCoverage } from '../image/segments.js';
import { checkLimit, hex, malformed } from '../io/errors.js';
import type { Fields, Reader } from '../io/reader.js';
import { locateProgramHeaders } from './program-headers.js';
import { countUpTo } from './snapshot.js';

/** Twice the highest `vm.max_map_count` that distributions set. */
export const MAX_MAPPINGS = 2 * 1024 * 1024;
const MAX_NOTE_SEGMENTS = 16;

/** A dump's program headers. They stay encoded, since a large process has very many. */
export class CoreSegments {
  readonly reader: Reader;
  readonly notes: ProgramHeader[] = [];
  private readonly table: Fields;
  /** Where each PT_LOAD is in the table, in address order. */
  private readonly loads: Uint32Array;

  constructor(file: Reader) {
    const { layout, offset, count, entrySize } = locateProgramHeaders(file);
    checkLimit('segments of a core dump', count, MAX_MAPPINGS);
    this.reader = file.withLayout(layout);
    this.table = this.reader.fields(offset, count * entrySize, 'the program header table');
    const loads = new Uint32Array(count);
    let [found, stored] = [0, 0];
    for (let at = 0; at < this.table.length; at += entrySize) {
      const type = this.table.u32(at);
      if (type === PT_LOAD && this.table.size(at + 5 * layout.wordSize) > 0) loads[found++] = at;
      const held = Math.min(
        this.table.size(at + 4 * layout.wordSize),
        file.size - this.table.size(at + layout.wordSize),
      );
      stored += Math.max(held, 0);
      if (type !== PT_NOTE) continue;
      checkLimit('note segments', this.notes.push(decodeProgramHeader(this.table, at)), MAX_NOTE_SEGMENTS);
    }
    checkCoverage('segments', stored, file);
    this.loads = loads.subarray(0, found);
    if (this.firstOutOfOrder() === undefined) return;
    this.loads.sort((a, b) => Number(this.startAt(a) - this.startAt(b)));
    const overlap = this.firstOutOfOrder();
    if (overlap !== undefined) throw malformed(`two segments of the core dump overlap at ${hex(overlap)}`);
  }

  get count(): number {
    return this.loads.length;
  }

  /** The PT_LOAD of that rank. */
  at(rank: number): ProgramHeader | undefined {
    const place = this.loads[rank];
    return place === undefined ? undefined : decodeProgramHeader(this.table, place);
  }

  /** The segment that holds `address`, or else the next one. */
  from(address: bigint): ProgramHeader | undefined {
    const rank = countUpTo(this.count, (index) => this.startAt(this.loads[index] ?? 0), address);
    const before = this.at(rank - 1);
    return before && address < before.address + before.memorySize ? before : this.at(rank);
  }

  holding(address: bigint): ProgramHeader | undefined {
    const segment = this.from(address);
    return segment && segment.address <= address ? segment : undefined;
  }

  private startAt(place: number): bigint {
    return this.table.word(place + 2 * this.table.layout.wordSize);
  }

  private firstOutOfOrder(): bigint | undefined {
    let end = 0n;
    for (const place of this.loads) {
      const start = this.startAt(place);
      if (start < end) return start;
      end = start + this.table.word(place + 5 * this.table.layout.wordSize);
    }
    return undefined;
  }
}
