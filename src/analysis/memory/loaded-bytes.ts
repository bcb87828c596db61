import type { AddressRange, Image } from '../../image/image.js';
import { contains, lengthOf, readMemory, spanAt } from '../../image/memory.js';
import { hex } from '../../io/errors.js';
import { mapsSegment, type LoadedImage } from '../../process/loaded-images.js';
import { ABSENCES } from '../../process/rebuild.js';
import type { Snapshot } from '../../process/snapshot.js';
import type { MemoryOrigin } from './report.js';

/** An image with its place in a process. */
export interface Resident {
  readonly snapshot: Snapshot;
  readonly loaded: LoadedImage;
  readonly image: Image;
}

const OTHER_FILE = 'the dump omits them, and another file, or another part of this one, was mapped there';

/** Reads an image's bytes as the process has them, by link-time address, and keeps account of their origin. */
export class LoadedBytes {
  /** Why the first bytes that could not be had are missing. */
  obstacle: string | undefined;
  private readonly taken: { start: bigint; end: bigint; from: MemoryOrigin['from'] }[] = [];

  constructor(readonly resident: Resident) {}

  get origins(): MemoryOrigin[] {
    const { bias } = this.resident.loaded;
    return this.taken.map((run) => ({
      address: hex(run.start + bias),
      length: lengthOf(run),
      from: run.from,
    }));
  }

  note({ start, end }: AddressRange, from: MemoryOrigin['from']): void {
    const last = this.taken.at(-1);
    if (last?.end === start && last.from === from) last.end = end;
    else if (start < end) this.taken.push({ start, end, from });
  }

  /** A copy of a small range. What cannot be had is filled in from the file, and sets `obstacle`. */
  read(range: AddressRange): Buffer {
    const { snapshot, loaded, image } = this.resident;
    const pieces = snapshot.read(spanAt(range.start + loaded.bias, lengthOf(range)));
    return Buffer.concat(
      pieces.map(({ start, end, content }) => {
        const span = { start: start - loaded.bias, end: end - loaded.bias };
        if (typeof content !== 'string') {
          this.note(span, 'memory');
          return content;
        }
        const stored = readMemory(image, span.start, lengthOf(span));
        const isAsStored = content === 'unchanged' && stored !== undefined && this.isFromOwnFile(span.start);
        this.note(span, isAsStored ? 'file' : 'nowhere');
        const cause = content === 'unchanged' ? OTHER_FILE : ABSENCES[content];
        if (!isAsStored) this.obstacle ??= `the bytes at ${hex(start)} are not known: ${cause}`;
        return stored ?? Buffer.alloc(lengthOf(span));
      }),
    );
  }

  private isFromOwnFile(address: bigint): boolean {
    const { snapshot, loaded } = this.resident;
    const owner = loaded.loads.find((load) => contains(spanAt(load.address, load.fileSize), address));
    // Padding belongs to whichever segment shares its page.
    return (owner ? [owner] : loaded.loads).some((load) =>
      mapsSegment(snapshot, loaded, load, address + loaded.bias),
    );
  }
}
