import { IncorekitError } from '../src/index.js';

/** Commands are data, from which the parser, the help and completion all work. */

export interface OptionSpec {
  /** `strings` may be given many times. Of the others, the last one counts. `integer` is 0 or more. */
  readonly type: 'boolean' | 'string' | 'strings' | 'integer';
  readonly describe: string;
  /** One letter. */
  readonly alias?: string;
  readonly choices?: readonly string[];
}

export type OptionSpecs = Readonly<Record<string, OptionSpec>>;

type ValueOf<Spec extends OptionSpec> = Spec extends { choices: readonly (infer Choice)[] }
  ? Choice | undefined
  : {
      boolean: boolean;
      string: string | undefined;
      strings: string[];
      integer: number | undefined;
    }[Spec['type']];

export type OptionValues<Specs extends OptionSpecs> = {
  readonly [Name in keyof Specs]: ValueOf<Specs[Name]>;
};

type OperandValues<Operands extends string> = string extends Operands
  ? string[]
  : Operands extends `[${string}`
    ? string[]
    : [string, ...string[]];

export interface Command<Specs extends OptionSpecs = OptionSpecs, Operands extends string = string> {
  /** As `--help` shows them: `FILE...` for one or more, `[PATH...]` for any number, `A B` for exactly two. */
  readonly operands: Operands;
  readonly describe: string;
  readonly options: Specs;
  /** The arguments after the command's name, and what they do. */
  readonly examples: readonly (readonly [string, string])[];
  /** Returns the exit status. An IncorekitError that it throws is printed, with status 2. */
  run(operands: OperandValues<Operands>, options: OptionValues<Specs>): number | Promise<number>;
}

export function defineCommand<const Specs extends OptionSpecs, const Operands extends string>(
  command: Command<Specs, Operands>,
): Command {
  return command as unknown as Command;
}

/** A command line, split up but not yet checked. Each option has its values in the order given. */
export interface Invocation {
  readonly name: string;
  readonly command: Command;
  readonly operands: readonly string[];
  readonly given: ReadonlyMap<string, readonly (string | boolean)[]>;
}

export function usageError(message: string): IncorekitError {
  return new IncorekitError('usage', message);
}

function valueOf(name: string, spec: OptionSpec, given: readonly (string | boolean)[]): unknown {
  const last = given.at(-1);
  if (spec.type === 'boolean') return last === true;
  if (given.some((value) => typeof value !== 'string' || value === '')) {
    throw usageError(`--${name} needs a value`);
  }
  const stray = given.find((value) => spec.choices?.includes(String(value)) === false);
  if (stray) throw usageError(`--${name} takes one of ${spec.choices?.join(', ')}, not ${stray}`);
  if (spec.type === 'strings') return given;
  if (spec.type === 'string' || last === undefined) return last;
  if (!/^\d{1,15}$/.test(String(last))) throw usageError(`--${name} takes a whole number, not ${last}`);
  return Number(last);
}

export function runCommand({ name, command, operands, given }: Invocation): number | Promise<number> {
  const named = command.operands.split(' ');
  const tooFew = operands.length < named.filter((operand) => !operand.startsWith('[')).length;
  const tooMany = operands.length > named.length && !command.operands.includes('...');
  if (tooFew || tooMany) {
    throw usageError(`usage: incorekit ${name} [options] ${command.operands} (see incorekit ${name} --help)`);
  }
  const options = Object.entries(command.options).map(([option, spec]) => [
    option,
    valueOf(option, spec, given.get(option) ?? []),
  ]);
  return command.run([...operands], Object.fromEntries(options));
}
