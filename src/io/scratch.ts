/**
 * Buffers for streaming, which are lent again and again. The first write to each page of a new buffer
 * is a page fault, and a run's faults would otherwise cost more than its reads.
 */

/** Large enough to hide the cost of a system call, small enough to stay in the CPU's cache. */
export const CHUNK_SIZE = 256 * 1024;

/** A chunk, and the longest overlap between two windows. */
const POOLED_SIZE = CHUNK_SIZE + 4096;
/** Streams nest no deeper than this in practice. */
const MAX_IDLE = 4;

const idle: Buffer[] = [];

/** At least `length` bytes of any content. A stream that is abandoned need not give them back. */
export function borrowScratch(length: number): Buffer {
  return length > POOLED_SIZE
    ? Buffer.allocUnsafeSlow(length)
    : (idle.pop() ?? Buffer.allocUnsafeSlow(POOLED_SIZE));
}

export function returnScratch(scratch: Buffer): void {
  if (scratch.length === POOLED_SIZE && idle.length < MAX_IDLE) idle.push(scratch);
}
