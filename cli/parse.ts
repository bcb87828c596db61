import type { IncorekitError } from '../src/index.js';
import { usageError, type Command, type Invocation, type OptionSpec } from './command.js';
import { COMMANDS } from './commands/index.js';

/**
 * Command lines are parsed here, and yargs only writes the help. Its parser reads `-oapp.so` as a run of
 * flags, drops the quotes from `--output='"a"'` and takes no `-` as a value, so it would write other files.
 */

const HELP_FLAGS = ['--help', '-h', '--version'];

function isFlag(arg: string): boolean {
  return arg.startsWith('-') && arg !== '-';
}

function mistake(problem: string, command?: string): IncorekitError {
  return usageError(`${problem} (see incorekit ${command ? `${command} ` : ''}--help)`);
}

/** For a command line that asks for help, the version or the completion script: that request alone. */
export function helpRequest(args: readonly string[]): string[] | undefined {
  const [first = '', second = ''] = args;
  const flag = args.find((arg) => arg === '--' || HELP_FLAGS.includes(arg));
  const topic = [first, second].filter((word) => COMMANDS.has(word)).slice(0, 1);
  if (flag !== undefined && flag !== '--') return [...topic, flag];
  if (first === 'help') return [...topic, '--help'];
  return first === 'completion' ? [first] : undefined;
}

class Parser {
  readonly operands: string[] = [];
  readonly given = new Map<string, (string | boolean)[]>();
  private readonly specs: [string, OptionSpec][];

  constructor(
    private readonly name: string,
    command: Command,
    private readonly remaining: IterableIterator<string>,
  ) {
    this.specs = Object.entries(command.options);
    for (const arg of remaining) {
      if (arg === '--') for (const operand of remaining) this.operands.push(operand);
      else if (arg.startsWith('--')) this.readLong(arg);
      else if (isFlag(arg)) this.readShort(arg);
      else this.operands.push(arg);
    }
  }

  private add(option: string, value: string | boolean): void {
    this.given.set(option, [...(this.given.get(option) ?? []), value]);
  }

  /** An empty value is refused later, as a missing one. */
  private nextValue(): string {
    const value: string = this.remaining.next().value ?? '';
    return isFlag(value) ? '' : value;
  }

  /** `--flag`, `--no-flag`, `--name VALUE` or `--name=VALUE`. */
  private readLong(arg: string): void {
    const equals = arg.indexOf('=');
    const [flag, attached] = equals < 0 ? [arg] : [arg.slice(0, equals), arg.slice(equals + 1)];
    const match = this.specs.find(
      ([option, { type }]) => flag === `--${option}` || (type === 'boolean' && flag === `--no-${option}`),
    );
    if (!match) throw mistake(`unknown option ${flag}`, this.name);
    const [option, { type }] = match;
    if (type !== 'boolean') this.add(option, attached ?? this.nextValue());
    else if (attached === undefined) this.add(option, flag === `--${option}`);
    else throw mistake(`${flag} takes no value`, this.name);
  }

  /** `-x`, `-xy`, `-o VALUE`, `-oVALUE` or `-o=VALUE`. */
  private readShort(arg: string): void {
    for (let at = 1; at < arg.length; at++) {
      const match = this.specs.find(([, { alias }]) => alias === arg[at]);
      if (!match) throw mistake(`unknown option ${arg}; put -- before a file of that name`, this.name);
      const [option, { type }] = match;
      if (type !== 'boolean')
        return this.add(option, arg.slice(at + 1).replace(/^=/, '') || this.nextValue());
      this.add(option, true);
    }
  }
}

/** Options may come anywhere before `--`, also ahead of the command's name. */
export async function parse(args: readonly string[]): Promise<Invocation> {
  const position = isFlag(args[0] ?? '') ? args.findIndex((arg) => COMMANDS.has(arg)) : 0;
  const name = args[position];
  const load = COMMANDS.get(name ?? '');
  if (name === undefined || !load) {
    const problem = name === undefined ? 'no command given' : `unknown command ${name}`;
    throw mistake(`${problem}; choose one of ${[...COMMANDS.keys()].join(', ')}`);
  }
  const { command } = await load();
  const { operands, given } = new Parser(name, command, args.toSpliced(position, 1).values());
  return { name, command, operands, given };
}
