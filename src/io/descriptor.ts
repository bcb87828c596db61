import { readSync } from 'node:fs';
import { readError, systemErrorCode } from './system-errors.js';

/** For when another process has made a pipe non-blocking, and it is empty. */
function waitForPipe(): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
}

/** Reads the next bytes of a file, pipe or terminal into `buffer`. Returns their number: 0 at the end. */
export function readSome(descriptor: number, buffer: Buffer): number {
  for (;;) {
    try {
      return readSync(descriptor, buffer);
    } catch (error) {
      // Windows reports the end of a pipe as an error.
      if (systemErrorCode(error) === 'EOF') return 0;
      if (systemErrorCode(error) !== 'EAGAIN') throw readError(error);
      waitForPipe();
    }
  }
}
