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
const THIN_ARCHIVE: Unopened = { kind: 'archive', what: 'a thin archive, which only names its members' };
const INSTALLER: Unopened = { kind: 'archive', what: 'an installer or a self-extracting archive' };

/** NSIS, Inno Setup, InstallShield, 7-Zip with or without its settings, RAR, Cabinet and MSI. */
const INSTALLER_PAYLOADS = [
  '\xef\xbe\xad\xdeNullsoftInst',
  'zlb\x1a',
  'InstallShield',
  'ISSetupStream',
  "7z\xbc\xaf'\x1c",
  ';!@Install@!',
  'Rar!\x1a\x07',
  'MSCF\0\0\0\0',
  '\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1',
];
const PAYLOAD_HEAD_SIZE = 32;

const E_LFANEW = 0x3c;
/** From the PE signature. */
const COFF = { numberOfSections: 6, sizeOfOptionalHeader: 20, size: 24 };
const SECTION = { sizeOfRawData: 16, pointerToRawData: 20, size: 40 };

function textAt(reader: Reader, at: number, length: number): string {
  return at < reader.size
    ? reader.bytes(at, Math.min(length, reader.size - at), WHAT).toString('latin1')
    : '';
}

/** Where the bytes that belong to no section of a PE file begin. */
function overlayStart(reader: Reader): number {
  const at = reader.contains(E_LFANEW, 4) ? reader.fields(E_LFANEW, 4, WHAT).u32(0) : reader.size;
  if (!reader.contains(at, COFF.size) || textAt(reader, at, 4) !== 'PE\0\0') return reader.size;
  const header = reader.fields(at, COFF.size, WHAT);
  const start = at + COFF.size + header.u16(COFF.sizeOfOptionalHeader);
  const size = header.u16(COFF.numberOfSections) * SECTION.size;
  if (!reader.contains(start, size)) return reader.size;
  const table = reader.fields(start, size, WHAT);
  let end = start + size;
  for (let entry = 0; entry < size; entry += SECTION.size) {
    end = Math.max(
      end,
      table.u32(entry + SECTION.pointerToRawData) + table.u32(entry + SECTION.sizeOfRawData),
    );
  }
  return end;
}

/** What follows a stub or a program, as in a self-extracting archive. */
export function sniffAppended(reader: Reader, kind: Kind): 'zip' | Unopened | undefined {
  if (findZipDirectory(reader, ZIP_TAIL_SIZE)) return 'zip';
  if (kind === 'pe') {
    const overlay = textAt(reader, overlayStart(reader), PAYLOAD_HEAD_SIZE);
    return INSTALLER_PAYLOADS.some((magic) => overlay.includes(magic)) ? INSTALLER : undefined;
  }
  const start = textAt(reader, 0, 16);
  if (kind === 'elf') return start.startsWith(APPIMAGE_MARK.text, APPIMAGE_MARK.at) ? APPIMAGE : undefined;
  if (start.startsWith('!<thin>\n')) return THIN_ARCHIVE;
  if (!start.startsWith('#!')) return undefined;
  const tail = textAt(reader, Math.max(0, reader.size - PAYLOAD_TAIL_SIZE), PAYLOAD_TAIL_SIZE);
  return tail.includes('\0') ? SCRIPT_WITH_PAYLOAD : undefined;
}
