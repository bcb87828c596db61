import type { Invocation } from './command.js';
import { COMMANDS } from './commands/index.js';

function isFlag(arg: string): boolean {
  return arg.startsWith('-') && arg !== '-';
}

/**
 * Parses `COMMAND [--flag | --name VALUE | --name=VALUE | -x | OPERAND]... [-- OPERAND...]`, which spares
 * most runs the loading of yargs. Returns `undefined` for anything else, and for every mistake.
 */
export async function parsePlain([name = '', ...args]: readonly string[]): Promise<Invocation | undefined> {
  const command = (await COMMANDS.get(name)?.())?.command;
  if (!command) return undefined;
  const specs = Object.entries(command.options);
  const operands: string[] = [];
  const given = new Map<string, (string | boolean)[]>();
  const remaining = args.values();
  for (const arg of remaining) {
    if (arg === '--') return { name, command, operands: [...operands, ...remaining], given };
    if (!isFlag(arg)) {
      operands.push(arg);
      continue;
    }
    const equals = arg.startsWith('--') ? arg.indexOf('=') : -1;
    const flag = equals < 0 ? arg : arg.slice(0, equals);
    const match = specs.find(
      ([option, { alias }]) => flag === `--${option}` || (alias && flag === `-${alias}`),
    );
    if (!match) return undefined;
    const [option, spec] = match;
    let value: string | boolean | undefined;
    if (spec.type === 'boolean') value = equals < 0 || undefined;
    else value = equals < 0 ? remaining.next().value : arg.slice(equals + 1);
    if (!value) return undefined;
    if (equals < 0 && value !== true && isFlag(value)) return undefined;
    given.set(option, [...(given.get(option) ?? []), value]);
  }
  return { name, command, operands, given };
}
