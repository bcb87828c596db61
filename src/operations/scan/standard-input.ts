import { isatty } from 'node:tty';
import { readSome } from '../../io/descriptor.js';
import { IncorekitError } from '../../io/errors.js';
import { CHUNK_SIZE } from '../../io/scratch.js';
import { Allowance } from '../../tree/limits.js';
import { Spool } from '../../tree/spool.js';
import { examineNamed, type Context } from './examine.js';
import { STANDARD_INPUT } from './walk.js';

const STDIN = 0;

/** It is read whole first: a zip's directory comes last, and so does the order of an image's layers. */
export function scanStandardInput(context: Context): void {
  if (isatty(STDIN)) throw new IncorekitError('usage', 'is a terminal; pipe an archive or a binary into it');
  const spool = new Spool();
  try {
    const allowance = new Allowance(context.settings);
    const buffer = Buffer.allocUnsafeSlow(CHUNK_SIZE);
    for (let count = readSome(STDIN, buffer); count > 0; count = readSome(STDIN, buffer)) {
      allowance.charge(count);
      spool.append(buffer.subarray(0, count));
    }
    // The command before the pipe has probably failed.
    if (spool.size === 0) throw new IncorekitError('empty-file', 'is empty');
    examineNamed({ path: STANDARD_INPUT, name: STANDARD_INPUT, place: () => undefined }, spool, context);
  } finally {
    spool.close();
  }
}
