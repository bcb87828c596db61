import type { Reader } from '../../io/reader.js';
import type { BytePath } from '../names.js';
import { NO_BYTES, type ByteStream } from '../stream.js';

/** A member's bytes. They must be read, if at all, before the next member is asked for. */
export interface Content {
  /** If the archive states it. `chunks` then gives exactly so many bytes, or fails. */
  readonly size: number | undefined;
  /** Set if the bytes lie in the archive's own file as they are. */
  readonly inPlace?: Reader | undefined;
  /** The first `length` bytes, or all if there are fewer. */
  peek(length: number): Buffer;
  /** All the bytes, once. */
  chunks(): Iterable<Buffer>;
}

export type Member = {
  /** As it is stored. */
  readonly name: BytePath;
  /** Tools disagree on whether this member or another of its name counts, so neither replaces the other. */
  readonly isAmbiguous?: boolean;
} & (
  | { readonly type: 'file'; readonly open: () => Content }
  | { readonly type: 'link' | 'hard-link'; readonly target: BytePath }
  | { readonly type: 'folder' | 'other' }
);

export type Members = Generator<Member, void, undefined>;

/** Four times Linux's PATH_MAX. */
export const MAX_NAME_LENGTH = 16 * 1024;

/** The file types in a Unix mode. */
export const S_IFMT = 0o170000;
export const S_IFDIR = 0o040000;
export const S_IFREG = 0o100000;
export const S_IFLNK = 0o120000;

export function contentInPlace(data: Reader): Content {
  return {
    size: data.size,
    inPlace: data,
    peek: (length) => data.bytes(0, Math.min(length, data.size), 'a member'),
    chunks: () => data.chunks(0, data.size, 'a member'),
  };
}

/** The next `size` bytes of a stream, or all the rest. */
export function contentOfStream(stream: ByteStream, size: number | undefined, what: string): Content {
  return {
    size,
    inPlace: size === undefined ? undefined : stream.window(size),
    peek: (length) => (size === 0 ? NO_BYTES : stream.peek(Math.min(length, size ?? length))),
    chunks: () => stream.chunks(size ?? Infinity, what),
  };
}

/** Text up to the first NUL, with a character for each byte. */
export function textIn(bytes: Buffer, start = 0, end = bytes.length): BytePath {
  const nul = bytes.indexOf(0, start);
  return bytes.toString('latin1', start, nul < 0 ? end : Math.min(nul, end));
}
