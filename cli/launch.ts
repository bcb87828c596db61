import { join } from 'node:path';
import { loadCached } from './compile-cache.js';
import type * as programs from './programs.js';

/** What a file in dist/bin does. `commands` are the words that give the program different jobs. */
export async function launch(dist: string, program: string, commands: readonly string[]): Promise<void> {
  const args = process.argv.slice(2);
  const job = commands.find((command) => args.includes(command)) ?? program;
  const { runProgram } = loadCached(join(dist, 'programs.js'), job, require) as typeof programs;
  await runProgram(program, args);
  // All output is written. Left to itself, Node would wait for V8 to finish optimising code that has already run.
  process.exit();
}
