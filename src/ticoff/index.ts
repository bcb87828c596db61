import type { Image } from '../image/image.js';
import { NO_LOADER } from '../image/loader.js';
import { arrangeSegments } from '../image/segments.js';
import { hex } from '../io/errors.js';
import type { Reader } from '../io/reader.js';
import { isTiCoff, readHeaders, TARGET_C6000 } from './headers.js';
import { placeSections } from './layout.js';
import { readSymbolTable } from './symbols.js';

export function readTiCoff(file: Reader, magic: Buffer): Image[] | undefined {
  if (!isTiCoff(magic)) return undefined;
  const headers = readHeaders(file);
  const { target, isBigEndian, isObject, entryPoint } = headers;
  const reader = file.withLayout({ littleEndian: !isBigEndian, wordSize: 4 });
  const placed = placeSections(headers);
  const segments = arrangeSegments(
    reader,
    placed.filter((segment) => segment !== undefined),
  );
  const image: Image = {
    format: 'ticoff',
    arch: target === TARGET_C6000 ? 'c6x' : `ti-${hex(target)}`,
    cpu: 'other',
    layout: reader.layout,
    kind: isObject ? 'object' : 'executable',
    reader,
    segments,
    sections: segments,
    placement: { base: isObject ? 0n : (segments[0]?.start ?? 0n), moves: isObject ? 'always' : 'never' },
    entryPoint,
    usesFunctionDescriptors: false,
    encrypted: [],
    debugOnly: false,
    symbols: readSymbolTable(headers, placed),
    buildId: () => undefined,
    // A linked program is loaded as it is. Those of an object are not decoded.
    relocations: () => [],
    signature: () => undefined,
    followUpEdits: () => [],
    loader: NO_LOADER,
    damage: () => [],
  };
  return [image];
}
