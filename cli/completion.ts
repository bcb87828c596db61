import type { OptionSpec } from './command.js';
import { COMMANDS } from './commands/index.js';

/** What the script that `incorekit completion` prints puts before the words typed so far. */
export const COMPLETION_FLAG = '--get-yargs-completions';

async function candidates([name, ...args]: readonly string[], current: string): Promise<readonly string[]> {
  if (name === undefined)
    return current.startsWith('-') ? ['--help', '--version'] : [...COMMANDS.keys(), 'completion'];
  const command = (await COMMANDS.get(name)?.())?.command;
  if (!command || args.includes('--')) return [];
  const flags = new Map<string, OptionSpec>(
    Object.entries(command.options).map(([option, spec]) => [`--${option}`, spec]),
  );
  // bash splits `--name=value` into three words.
  const previous = flags.get(args.findLast((arg) => arg !== '=') ?? '');
  if (previous && previous.type !== 'boolean') return previous.choices ?? [];
  return current.startsWith('-') ? [...flags.keys(), '--help'] : [];
}

/**
 * Completes the last of `words`, the first of which is the program. With no result, the shell offers
 * file names; yargs's own answer would offer options there.
 */
export async function complete(words: readonly string[]): Promise<string[]> {
  const current = words.length > 1 ? (words.at(-1) ?? '') : '';
  return (await candidates(words.slice(1, -1), current)).filter((word) => word.startsWith(current));
}
