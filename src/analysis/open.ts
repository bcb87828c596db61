import { isUint8Array } from 'node:util/types';
import { selectArch } from './arch-names.js';
import { readImages } from './formats.js';
import { orKernel } from './kernel-image.js';
import type { Format, Image } from '../image/image.js';
import { IncorekitError } from '../io/errors.js';
import { FileSource, openRegularFile } from '../io/file-source.js';
import { loadMmapAddon, MappedSource } from '../io/mapped-source.js';
import { Reader } from '../io/reader.js';
import { memorySource, type ByteSource } from '../io/source.js';
import { lazy } from '../image/lazy.js';
import { placeOnHost } from '../tree/folder.js';
import { systemPath, toBytePath } from '../tree/names.js';
import type { MemberSource } from '../tree/member-path.js';
import type { Place } from '../tree/tree.js';
import * as members from './member.js'; // deferred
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

/** A file that is there wins over a reading of its name as `archive!member`. */
function openPath(path: string, options: Options, access: 'read' | 'write'): ByteSource | MemberSource {
  try {
    return openFile(hostPathOf(path, options), options);
  } catch (error) {
    if (!(error instanceof IncorekitError && error.code === 'not-found' && path.includes('!'))) throw error;
    const found = members.memberPathsIn(path, (archive) => hostPathOf(archive, options)).at(-1);
    if (!found) throw error;
    if (access === 'read') return members.openMemberAt(found);
    const message = `lies in ${found.archive}, which cannot be written; seal the file before it is packed`;
    throw new IncorekitError('read-only', message);
  }
}

/** A member of an archive is refused unless the caller says that it will only `read`. */
export function openSource(
  input: Input,
  options: Options = {},
  access: 'read' | 'write' = 'write',
): ByteSource {
  if (typeof input === 'string') return openPath(input, options, access);
  // Unlike instanceof, this accepts an array from another realm, such as a test runner's sandbox.
  if (isUint8Array(input)) return memorySource(input);
  throw new IncorekitError('usage', 'expected a path or a Uint8Array');
}

function readBinary(reader: Reader, path: string | null): ReturnType<typeof readImages> {
  try {
    return readImages(reader);
  } catch (error) {
    if (!(error instanceof IncorekitError && error.code === 'unknown-format')) throw error;
    throw members.refusalOfArchive(reader, path) ?? error;
  }
}

export function parseBinary(
  path: string | null,
  source: ByteSource,
  options: Options,
  place: Binary['place'] = () => undefined,
): Binary {
  if (source.size === 0) throw new IncorekitError('empty-file', 'is empty');
  const reader = new Reader(source);
  const { format, images } = orKernel(reader, place, () => readBinary(reader, path));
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
  const source = openSource(input, options, 'read');
  try {
    return whileUnchanged(source, () => use(source));
  } finally {
    source.close();
  }
}

/** Parses the `source` that `openSource` gave for `input`. */
export function parseInput(input: Input, source: ByteSource, options: Options): Binary {
  if (typeof input !== 'string') return parseBinary(null, source, options);
  const { place } = source as Partial<MemberSource>;
  return parseBinary(
    input,
    source,
    options,
    lazy(() => place ?? placeOf(input, options)),
  );
}

export function withBinary<T>(input: Input, options: Options, use: (binary: Binary) => T): T {
  return withSource(input, (source) => use(parseInput(input, source, options)), options);
}
