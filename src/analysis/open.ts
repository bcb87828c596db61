import { isUint8Array } from 'node:util/types';
import { selectArch } from './arch-names.js';
import { readImages } from './formats.js';
import type { Format, Image } from '../image/image.js';
import { IncorekitError } from '../io/errors.js';
import { FileSource, openRegularFile } from '../io/file-source.js';
import { loadMmapAddon, MappedSource } from '../io/mapped-source.js';
import { Reader } from '../io/reader.js';
import { memorySource, type ByteSource } from '../io/source.js';
import { lazy } from '../image/lazy.js';
import { placeOnHost } from '../tree/folder.js';
import { systemPath, toBytePath } from '../tree/names.js';
import type { Place } from '../tree/tree.js';
import type { Input, Options } from './options.js';

export interface Binary {
  readonly path: string | null;
  readonly source: ByteSource;
  readonly format: Format;
  readonly images: readonly Image[];
  /** `undefined` for bytes in memory. */
  readonly place: () => Place | undefined;
}

export function openFile(path: string | Buffer, { io = 'auto' }: Options = {}): FileSource {
  if (io === 'mmap') return new MappedSource(loadMmapAddon(), openRegularFile(path));
  // The benchmark has found no whole run in which a mapping wins, so `auto` reads.
  if (io === 'auto' || io === 'read') return new FileSource(openRegularFile(path));
  throw new IncorekitError('usage', `unknown io ${String(io)}; choose one of auto, read, mmap`);
}

function placeOf(path: string, { root }: Options): ReturnType<typeof placeOnHost> {
  return placeOnHost(toBytePath(path), root === undefined ? undefined : toBytePath(root));
}

/** The file that `path` leads to. Under a root, its links are not this machine's to follow. */
export function hostPathOf(path: string, options: Options): string | Buffer {
  if (options.root === undefined) return path;
  const place = placeOf(path, options);
  return systemPath(place.tree.hostPath(place.path));
}

export function openSource(input: Input, options: Options = {}): ByteSource {
  if (typeof input === 'string') return openFile(hostPathOf(input, options), options);
  // Unlike instanceof, this accepts an array from another realm, such as a test runner's sandbox.
  if (isUint8Array(input)) return memorySource(input);
  throw new IncorekitError('usage', 'expected a path or a Uint8Array');
}

export function parseBinary(
  path: string | null,
  source: ByteSource,
  options: Options,
  place: Binary['place'] = () => undefined,
): Binary {
  if (source.size === 0) throw new IncorekitError('empty-file', 'is empty');
  const { format, images } = readImages(new Reader(source));
  return { path, source, format, images: selectArch(images, options.arch), place };
}

/** Runs `read`, and rejects its outcome if the file changed meanwhile. */
export function whileUnchanged<T>(source: ByteSource, read: () => T): T {
  let result: T;
  try {
    result = read();
  } catch (error) {
    // A file that is being written looks malformed; the change is the true cause.
    if (error instanceof IncorekitError) source.assertUnchanged();
    throw error;
  }
  source.assertUnchanged();
  return result;
}

export function withSource<T>(input: Input, use: (source: ByteSource) => T, options: Options = {}): T {
  const source = openSource(input, options);
  try {
    return whileUnchanged(source, () => use(source));
  } finally {
    source.close();
  }
}

/** Parses the `source` that `openSource` gave for `input`. */
export function parseInput(input: Input, source: ByteSource, options: Options): Binary {
  if (typeof input !== 'string') return parseBinary(null, source, options);
  return parseBinary(
    input,
    source,
    options,
    lazy(() => placeOf(input, options)),
  );
}

export function withBinary<T>(input: Input, options: Options, use: (binary: Binary) => T): T {
  return withSource(input, (source) => use(parseInput(input, source, options)), options);
}
