import { runCommand } from './command.js';
import { complete, COMPLETION_FLAG } from './completion.js';
import { print, writeOutput } from './output.js';
import { helpRequest, parse } from './parse.js';
import { EXIT } from './status.js';

export async function main(args: string[]): Promise<number> {
  if (args[0] === COMPLETION_FLAG) {
    print(...(await complete(args.slice(1))));
    return EXIT.ok;
  }
  const request = helpRequest(args);
  if (!request) return runCommand(await parse(args));
  const { helpText } = await import('./help.js');
  writeOutput(`${await helpText(request)}\n`);
  return EXIT.ok;
}
