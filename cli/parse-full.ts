import type { Argv } from 'yargs';
import yargs from 'yargs/yargs';
import { usageError, type Command, type Invocation } from './command.js';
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
    // yargs's own numbers and arrays would accept `1e3` and swallow operands. `runCommand` checks values.
    const shape = type === 'boolean' ? ({ type } as const) : ({ type: 'string', requiresArg: true } as const);
    parser.option(option, {
      ...shape,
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

/** Parses any command line. Returns text for --help, --version and completion, and throws for a mistake. */
export async function parseFull(args: readonly string[]): Promise<Invocation | string> {
  let invocation: Invocation | undefined;
  const parser = yargs()
    .scriptName('incorekit')
    .locale('en')
    .parserConfiguration({
      'camel-case-expansion': false,
      'dot-notation': false,
      'parse-numbers': false,
      'parse-positional-numbers': false,
    })
    .usage('$0 COMMAND [options] FILE...\n\nCompute, embed and verify the in-core digests of FIPS modules.');
  for (const [name, load] of COMMANDS) {
    const { command } = await load();
    // Operands are not declared, since yargs would parse them again as options' values.
    parser.command(
      name,
      command.describe,
      (subparser) => declare(subparser, name, command),
      (argv) => {
        const given = Object.keys(command.options)
          .filter((option) => argv[option] !== undefined)
          .map((option) => [option, [argv[option]].flat() as (string | boolean)[]] as const);
        invocation = { name, command, operands: argv._.slice(1).map(String), given: new Map(given) };
      },
    );
  }
  parser
    .completion('completion', 'Print a completion script for bash or zsh')
    .example('$0 embed libcrypto.so', 'Patch a library after linking')
    .example('$0 verify --json app.dll', 'Check a file from a script')
    .example('$0 embed --help', "Show a command's options")
    .epilogue(EXIT_STATUSES)
    .version(VERSION)
    .alias('help', 'h')
    .strictOptions()
    .wrap(Math.min(process.stdout.columns || MAX_HELP_WIDTH, MAX_HELP_WIDTH));

  const { error, operand, output } = await new Promise<{ error?: Error; operand?: unknown; output: string }>(
    (resolve) => {
      void parser.parse(args, {}, (error, argv, output) => resolve({ error, operand: argv._[0], output }));
    },
  );
  const help = `see incorekit ${COMMANDS.has(args[0] ?? '') ? `${args[0]} ` : ''}--help`;
  if (error) throw usageError(`${error.message.replace(/\s*\n\s*/g, ' ')} (${help})`);
  if (invocation) return invocation;
  if (output) return operand === 'completion' ? withFileNames(output) : output;
  const problem = operand === undefined ? 'no command given' : `unknown command ${String(operand)}`;
  throw usageError(`${problem}; choose one of ${[...COMMANDS.keys()].join(', ')} (${help})`);
}
