import { runCommand } from './command.js';
import { complete, COMPLETION_FLAG } from './completion.js';
import { print, writeOutput } from './output.js';
import { parsePlain } from './parse-plain.js';
import { EXIT } from './status.js';

export async function main(args: string[]): Promise<number> {
  if (args[0] === COMPLETION_FLAG) {
    print(...(await complete(args.slice(1))));
    return EXIT.ok;
  }
  const parsed = (await parsePlain(args)) ?? (await (await import('./parse-full.js')).parseFull(args));
  if (typeof parsed !== 'string') return runCommand(parsed);
  writeOutput(`${parsed}\n`);
  return EXIT.ok;
}
