import { runCommand } from './command.js';
import { writeOutput } from './output.js';
import { parsePlain } from './parse-plain.js';
import { EXIT } from './status.js';

export async function main(args: string[]): Promise<number> {
  const parsed = (await parsePlain(args)) ?? (await (await import('./parse-full.js')).parseFull(args));
  if (typeof parsed !== 'string') return runCommand(parsed);
  if (parsed) writeOutput(`${parsed}\n`);
  return EXIT.ok;
}
