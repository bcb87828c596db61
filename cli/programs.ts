import { start, type Main } from './start.js';

/** Each becomes dist/bin/NAME.js and a role of the standalone file. A drop-in's source is compat/NAME.ts. */
export const PROGRAMS = new Map<string, () => Promise<{ main: Main }>>([
  ['incorekit', () => import('./incorekit.js')],
  ['incore', () => import('./compat/incore.js')],
  ['msincore', () => import('./compat/msincore.js')],
  ['incore6x', () => import('./compat/incore6x.js')],
  ['incore_macho', () => import('./compat/incore_macho.js')],
  ['fips_standalone_sha1', () => import('./compat/fips_standalone_sha1.js')],
  ['fipsld', () => import('./compat/fipsld.js')],
  ['fipslink', () => import('./compat/fipslink.js')],
]);

export async function runProgram(name: string, args: string[]): Promise<void> {
  const program = await PROGRAMS.get(name)?.();
  if (program) await start(name, program.main, args);
}
