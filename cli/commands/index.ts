import type { Command } from '../command.js';

/** In the order of `--help`. A run loads only the command that it names. */
export const COMMANDS = new Map<string, () => Promise<{ command: Command }>>([
  ['embed', () => import('./embed.js')],
  ['verify', () => import('./verify.js')],
  ['digest', () => import('./digest.js')],
  ['inspect', () => import('./inspect.js')],
  ['diff', () => import('./diff.js')],
  ['scan', () => import('./scan.js')],
  ['hmac', () => import('./hmac.js')],
]);
