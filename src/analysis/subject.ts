import { IncorekitError } from '../io/errors.js';
import type { ByteSource } from '../io/source.js';
import { isCoreDump } from '../process/signs.js';
import * as memory from './memory/open.js'; // deferred
import type { MemorySubject } from './memory/open.js';
import { openSource, parseInput, whileUnchanged, type Binary } from './open.js';
import type { Input, Options } from './options.js';

/** A running process, on Linux. */
export interface ProcessInput {
  readonly pid: number;
}

export interface Uses<T> {
  file(binary: Binary): T;
  memory(subject: MemorySubject): T;
}

function isProcess(input: Input | ProcessInput): input is ProcessInput {
  return typeof input === 'object' && input !== null && 'pid' in input;
}

/** For a core dump the root holds the mapped files, so the dump itself may lie outside it. */
function openFileOrDump(input: Input, options: Options): ByteSource {
  try {
    return openSource(input, options, 'read');
  } catch (error) {
    if (options.root === undefined || !(error instanceof IncorekitError) || error.code !== 'usage')
      throw error;
    const source = openSource(input, { ...options, root: undefined }, 'read');
    if (isCoreDump(source)) return source;
    source.close();
    throw error;
  }
}

/** Opens what `verify` and `inspect` take: a binary, a core dump or a process. */
export function withSubject<T>(input: Input | ProcessInput, options: Options, uses: Uses<T>): T {
  if (isProcess(input)) return memory.withRunningProcess(input.pid, options, uses.memory);
  const source = openFileOrDump(input, options);
  try {
    return whileUnchanged(source, () =>
      isCoreDump(source)
        ? memory.withCoreDump(typeof input === 'string' ? input : null, source, options, uses.memory)
        : uses.file(parseInput(input, source, options)),
    );
  } finally {
    source.close();
  }
}
