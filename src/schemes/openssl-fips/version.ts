import type { Image } from '../../image/image.js';
import { readMemory, searchMemory, spanAt } from '../../image/memory.js';

/** String literals may be gathered after the hashed constants, but not far after. */
const SEARCH_LENGTH = 2 * 1024 * 1024;
const NEEDLE = 'validated ';
const MAX_HITS = 16;
const CONTEXT = 48;
const VERSION_TEXT = /FIPS \d[\w.-]* (un)?validated (test )?module[ -~]{0,24}/;

/** What `FIPS_module_version_text()` returns, such as `FIPS 2.0.16 validated module 24 Apr 2017`. */
export function findVersion(image: Image, rodataStart: bigint): string | undefined {
  const hits = searchMemory(image, Buffer.from(NEEDLE), spanAt(rodataStart, SEARCH_LENGTH));
  for (let count = 0; count < MAX_HITS; count++) {
    const next = hits.next();
    if (next.done) break;
    const around = readMemory(image, next.value - BigInt(CONTEXT / 2), CONTEXT + NEEDLE.length);
    const version = VERSION_TEXT.exec(around?.toString('latin1') ?? '');
    if (version) return version[0];
  }
  return undefined;
}
