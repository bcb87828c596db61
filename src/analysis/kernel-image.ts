import type { Format, Image } from '../image/image.js';
import { NO_LOADER } from '../image/loader.js';
import { IncorekitError, type ErrorCode } from '../io/errors.js';
import type { Reader } from '../io/reader.js';
import { hasKernelSideFile } from '../schemes/fipscheck/kernel.js';
import { placeIfAny } from '../schemes/side-files/lookup.js';
import type { Place } from '../tree/tree.js';

const NO_CONTAINER: readonly ErrorCode[] = ['unknown-format', 'unsupported', 'malformed', 'limit-exceeded'];

interface Contents {
  readonly format: Format;
  readonly images: Image[];
}

/** A file of which only the bytes are known. */
function rawImage(reader: Reader): Image {
  return {
    format: 'raw',
    arch: 'unknown',
    cpu: 'other',
    layout: reader.layout,
    kind: 'executable',
    reader,
    segments: [],
    sections: [],
    placement: { base: 0n, moves: 'never' },
    entryPoint: undefined,
    usesFunctionDescriptors: false,
    encrypted: [],
    debugOnly: false,
    symbols: NO_LOADER.exports,
    loader: NO_LOADER,
    damage: () => [],
    buildId: () => undefined,
    relocations: () => [],
    signature: () => undefined,
    followUpEdits: () => [],
  };
}

/** A kernel is often compressed, or a boot loader's own format, and its side file covers it all the same. */
export function orKernel(reader: Reader, place: () => Place | undefined, read: () => Contents): Contents {
  try {
    return read();
  } catch (error) {
    const found =
      error instanceof IncorekitError && NO_CONTAINER.includes(error.code) && placeIfAny({ place });
    if (found && hasKernelSideFile(found)) return { format: 'raw', images: [rawImage(reader)] };
    throw error;
  }
}
