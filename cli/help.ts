import type { Argv } from 'yargs';
import yargs from 'yargs/yargs';
import type { Command } from './command.js';
import { COMMANDS } from './commands/index.js';
import { VERSION } from './version.js';

const MAX_HELP_WIDTH = 110;

const EXIT_STATUSES = `Exit status:
  0  done; for verify, every module is valid
  1  a digest is wrong or missing, or a finding is an error
  2  wrong usage, or a file cannot be read or written
  3  no module was found, or the result could not be proven`;

function declare(parser: Argv, name: string, command: Command): Argv {
  parser.usage(`$0 ${name} [options] ${command.operands}\n\n${command.describe}`);
  for (const [option, { type, describe, alias, choices }] of Object.entries(command.options)) {
    parser.option(option, {
      type: type === 'strings' ? 'string' : type === 'integer' ? 'number' : type,
      describe: choices ? `${describe}: ${choices.join(', ')}` : describe,
      alias,
    });
  }
  for (const [args, purpose] of command.examples) parser.example(`$0 ${name} ${args}`, purpose);
  return parser;
}

/** yargs's script for zsh would never complete a file name. */
function withFileNames(script: string): string {
  return script.replace("_describe 'values' reply", '$& || _files');
}

/** The answer to a `helpRequest`. */
export async function helpText(request: readonly string[]): Promise<string> {
  const parser = yargs()
    .scriptName('incorekit')
    .locale('en')
    .usage('$0 COMMAND [options] FILE...\n\nCompute, embed and verify the in-core digests of FIPS modules.');
  for (const [name, load] of COMMANDS) {
    const { command } = await load();
    parser.command(name, command.describe, (subparser) => declare(subparser, name, command));
  }
  parser
    .completion('completion', 'Print a completion script for bash or zsh')
    .example('$0 embed libcrypto.so', 'Patch a library after linking')
    .example('$0 verify --json app.dll', 'Check a file from a script')
    .example('$0 embed --help', "Show a command's options")
    .epilogue(EXIT_STATUSES)
    .version(VERSION)
    .alias('help', 'h')
    .wrap(Math.min(process.stdout.columns || MAX_HELP_WIDTH, MAX_HELP_WIDTH));
  return new Promise((resolve) => {
    void parser.parse(request, {}, (_error, _argv, output) => resolve(withFileNames(output)));
  });
}
