import type { InspectedModule, InspectReport } from '../../src/index.js';
import { count } from '../numbers.js';
import { field } from './inspect.js';
import type { Line } from './terminal.js';

function quoteForShell(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

function keyOptions({ key, plainHash }: NonNullable<InspectedModule['message']>): string[] {
  if (plainHash) return [];
  // HMAC pads a short key with zeros, so one of nothing but zeros is as good as none.
  const text = /^0{0,128}$/.test(key) ? '' : Buffer.from(key, 'hex').toString('latin1');
  return /^[ -~]*$/.test(text) ? ['-hmac', text] : ['-mac', 'HMAC', '-macopt', `hexkey:${key}`];
}

/** How to confirm the digest from a dump with another tool. The command stays on one line, to be copied. */
export function dumpLines({ modules: [module] }: InspectReport, path: string): Line[] {
  if (!module?.message) return [];
  const words = [`-${module.hash}`, ...keyOptions(module.message), path.startsWith('-') ? `./${path}` : path];
  return [
    ...field('Dump', `${count(module.message.length, 'byte')}; this prints the computed digest:`),
    [`  openssl dgst ${words.map(quoteForShell).join(' ')}`],
  ];
}
