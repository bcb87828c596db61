import { asBuffer } from './source.js';

function decodeUtf16(bytes: Buffer, littleEndian: boolean): string {
  const units = Buffer.from(bytes.subarray(0, bytes.length & ~1));
  return (littleEndian ? units : units.swap16()).toString('utf16le');
}

/** Decodes a text file that starts with ASCII, as editors and PowerShell save it: UTF-8 or UTF-16. */
export function decodeText(content: Uint8Array): string {
  const bytes = asBuffer(content);
  const [first, second] = bytes;
  let text: string;
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) text = decodeUtf16(bytes, true);
  else if ((first === 0xfe && second === 0xff) || (first === 0 && second)) text = decodeUtf16(bytes, false);
  else text = bytes.toString('utf8');
  return text.replace(/^\uFEFF/, '');
}
