import { closeSync, constants, openSync, readSync } from 'node:fs';
import { readError } from '../../io/system-errors.js';
import { systemPath, type BytePath } from '../../tree/names.js';
import { HEAD_SIZE, sniff, type Kind } from '../../tree/sniff.js';

let scratch: Buffer | undefined;

/** Three system calls, which is all that most files of a tree cost. */
export function sniffFile(path: BytePath): Kind {
  try {
    const descriptor = openSync(systemPath(path), constants.O_RDONLY | constants.O_NONBLOCK);
    try {
      return sniff((length) => {
        const buffer =
          length > HEAD_SIZE ? Buffer.allocUnsafe(length) : (scratch ??= Buffer.allocUnsafeSlow(HEAD_SIZE));
        return buffer.subarray(0, readSync(descriptor, buffer, 0, length, 0));
      }, path);
    } finally {
      closeSync(descriptor);
    }
  } catch (error) {
    throw readError(error);
  }
}
