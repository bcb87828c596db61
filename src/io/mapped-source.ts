import { IncorekitError } from './errors.js';
import { FileSource, type OpenFile } from './file-source.js';

const ADDON = '@riaskov/mmap-io';

/** The addon takes sizes and offsets as 32-bit signed integers. */
const MAX_MAPPED_SIZE = 2 ** 31 - 1;

export interface MmapAddon {
  readonly PROT_READ: number;
  readonly MAP_SHARED: number;
  map(size: number, protection: number, flags: number, descriptor: number): Buffer;
}

export function loadMmapAddon(): MmapAddon {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- importing createRequire slows every start
    return require(ADDON) as MmapAddon;
  } catch (error) {
    const message = `--io mmap needs the optional package ${ADDON}, built for this Node; install it, or use --io read`;
    throw new IncorekitError('usage', message, { cause: error });
  }
}

function tryMapping(addon: MmapAddon, { descriptor, stats }: OpenFile): Buffer | undefined {
  try {
    return addon.map(
      Math.min(Number(stats.size), MAX_MAPPED_SIZE),
      addon.PROT_READ,
      addon.MAP_SHARED,
      descriptor,
    );
  } catch {
    // An empty file, or a file system that cannot map.
    return undefined;
  }
}

/**
 * Views into a mapping, and positioned reads for whatever lies beyond it. The mapping lasts until its
 * last view is collected. Touching a page that the file has lost meanwhile raises SIGBUS.
 */
export class MappedSource extends FileSource {
  private readonly mapping: Buffer | undefined;

  constructor(addon: MmapAddon, file: OpenFile) {
    super(file);
    this.mapping = tryMapping(addon, file);
  }

  override read(offset: number, length: number, scratch?: Buffer): Buffer {
    if (this.mapping && offset + length <= this.mapping.length)
      return this.mapping.subarray(offset, offset + length);
    return super.read(offset, length, scratch);
  }
}
