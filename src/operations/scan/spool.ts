import { randomUUID } from 'node:crypto';
import { closeSync, fstatSync, openSync, unlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { IncorekitError } from '../../io/errors.js';
import { FileSource } from '../../io/file-source.js';
import { memorySource, type ByteSource } from '../../io/source.js';
import { systemErrorCode } from '../../io/system-errors.js';
import type { Chunks } from './streams.js';

const MAX_IN_MEMORY = 16 * 1024 * 1024;

function writing<T>(write: () => T): T {
  try {
    return write();
  } catch (error) {
    const cause = systemErrorCode(error) ?? String(error);
    const message = `cannot be unpacked into a temporary file in ${tmpdir()} (${cause}); set TMPDIR`;
    throw new IncorekitError('write-failed', message, { cause: error });
  }
}

/** The file has no name once it is open, so nothing is left behind however the process ends. */
function openNameless(): number {
  const path = join(tmpdir(), `incorekit-${randomUUID()}`);
  const descriptor = openSync(path, 'wx+', 0o600);
  unlinkSync(path);
  return descriptor;
}

/** Gives random access to a stream: in memory if it is small, else through a temporary file. */
export async function spool(chunks: Chunks): Promise<ByteSource> {
  const held: Buffer[] = [];
  let size = 0;
  let descriptor: number | undefined;
  try {
    for await (const chunk of chunks) {
      held.push(chunk);
      size += chunk.length;
      if (size <= MAX_IN_MEMORY) continue;
      const file = (descriptor ??= writing(openNameless));
      for (const part of held.splice(0)) writing(() => writeFileSync(file, part));
    }
  } catch (error) {
    if (descriptor !== undefined) closeSync(descriptor);
    throw error;
  }
  if (descriptor === undefined) return memorySource(Buffer.concat(held));
  return new FileSource({ descriptor, stats: fstatSync(descriptor, { bigint: true }) });
}
