import type { Reader } from '../io/reader.js';
import { findZipDirectory, ZIP_TAIL_SIZE } from './formats/zip-directory.js';
import type { Kind } from './sniff.js';
import type { Unopened } from './unopened.js';

const WHAT = 'the file';
/** Compressed data has a NUL every few hundred bytes, and a tar ends in them. */
const PAYLOAD_TAIL_SIZE = 4096;
/** An AppImage marks the padding of its ELF identification. */
const APPIMAGE_MARK = { at: 8, text: 'AI\x02' };

const SCRIPT_WITH_PAYLOAD: Unopened = { kind: 'archive', what: 'a script with binary data after it' };
const APPIMAGE: Unopened = { kind: 'file-system', what: 'an AppImage, which ends in a file system' };

/** What follows a stub or a program, as in a self-extracting archive. */
export function sniffAppended(reader: Reader, kind: Kind): 'zip' | Unopened | undefined {
  if (findZipDirectory(reader, ZIP_TAIL_SIZE)) return 'zip';
  const start = reader.bytes(0, Math.min(16, reader.size), WHAT).toString('latin1');
  if (kind === 'elf' && start.startsWith(APPIMAGE_MARK.text, APPIMAGE_MARK.at)) return APPIMAGE;
  if (!start.startsWith('#!')) return undefined;
  const length = Math.min(PAYLOAD_TAIL_SIZE, reader.size);
  return reader.bytes(reader.size - length, length, WHAT).includes(0) ? SCRIPT_WITH_PAYLOAD : undefined;
}
