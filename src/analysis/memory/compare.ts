import type { AddressRange, Relocation } from '../../image/image.js';
import { lengthOf, readMemory, spanAt } from '../../image/memory.js';
import { applyEdits, type Edit } from '../../io/edits.js';
import { CHUNK_SIZE } from '../../io/scratch.js';
import { encodeWord, unmovedDynamicEntries } from '../../process/rebuild.js';
import type { MessagePart } from '../../schemes/module.js';
import type { LoadedBytes, Resident } from './loaded-bytes.js';

/** Equal bytes, fewer than this, do not end a run. */
const MIN_GAP = 4;
const MAX_RUNS = 100;

/** Bytes that differ from the file's, by link-time address. */
export interface Run extends AddressRange {
  /** Set if it accounts for them. */
  readonly relocation?: Relocation | undefined;
}

/** Whether a word holds what the loader would put there, as far as the image alone tells. */
function isAsRelocated(
  { loaded, image }: Resident,
  { target, symbol, size }: Relocation,
  now: Buffer,
): boolean {
  if (target === undefined || symbol !== undefined || size !== image.layout.wordSize) return true;
  return now.length !== size || now.equals(encodeWord(image.layout, target + loaded.bias));
}

/** Compares memory with the file. Each byte is read once, so the digest and the list of changes agree. */
export class Comparison {
  readonly counts = { relocations: 0, others: 0 };
  private readonly kept: Record<keyof Comparison['counts'], Run[]> = { relocations: [], others: [] };

  /** `undoesLoader`: the module puts back what the loader wrote before it hashes. */
  constructor(
    private readonly bytes: LoadedBytes,
    private readonly undoesLoader: boolean,
  ) {}

  /** The first few, of which relocations come last when there is not room for all. */
  get runs(): Run[] {
    const runs = [...this.kept.others, ...this.kept.relocations].slice(0, MAX_RUNS);
    return runs.sort((a, b) => Number(a.start - b.start));
  }

  /** What the module's check gets from a range: the range itself wherever the file has the same bytes. */
  *compare(range: AddressRange): Generator<MessagePart> {
    for (let start = range.start; start < range.end; start += BigInt(CHUNK_SIZE)) {
      const chunk = spanAt(start, Math.min(CHUNK_SIZE, Number(range.end - start)));
      const stored = readMemory(this.bytes.resident.image, start, lengthOf(chunk));
      const now = this.bytes.read(chunk);
      if (stored && !now.equals(stored)) this.findRuns(chunk, stored, now);
      yield stored?.equals(now) ? chunk : now;
    }
  }

  private add(run: Run): void {
    const kind = run.relocation ? 'relocations' : 'others';
    if (this.counts[kind]++ < MAX_RUNS) this.kept[kind].push(run);
  }

  private findRuns(chunk: AddressRange, stored: Buffer, now: Buffer): void {
    const { resident } = this.bytes;
    const { snapshot, loaded, image } = resident;
    const moved = unmovedDynamicEntries(snapshot, loaded).map(({ address, value }): Edit => ({
      offset: Number(address - chunk.start),
      bytes: encodeWord(image.layout, value),
      purpose: 'the dynamic table',
    }));
    const unexplained = Buffer.from(now);
    if (this.undoesLoader) for (const copy of [now, unexplained]) applyEdits(copy, moved);
    for (const relocation of image.relocations([chunk])) {
      const at = Number(relocation.address - chunk.start);
      const [from, to] = [Math.max(at, 0), at + relocation.size];
      const word = now.subarray(from, to);
      if (word.equals(stored.subarray(from, to))) continue;
      if (isAsRelocated(resident, relocation, word)) {
        stored.copy(unexplained, from, from, to);
        if (!this.undoesLoader && at >= 0)
          this.add({ ...spanAt(relocation.address, relocation.size), relocation });
      }
      if (this.undoesLoader) stored.copy(now, from, from, to);
    }
    for (let at = 0; at < stored.length; at++) {
      if (stored[at] === unexplained[at]) continue;
      const first = at;
      for (let next = at + 1; next <= at + MIN_GAP && next < stored.length; next++) {
        if (stored[next] !== unexplained[next]) at = next;
      }
      this.add(spanAt(chunk.start + BigInt(first), at + 1 - first));
    }
  }
}
