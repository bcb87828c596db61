import { basename } from 'node:path';
import { isMainThread } from 'node:worker_threads';
import { PROGRAMS, runProgram } from './programs.js';

/** Acts as the program that the file is called as, else as the one that its first argument names. */
async function dispatch([, script = '', ...args]: string[]): Promise<void> {
  const calledAs = basename(script).replace(/\.(c?js|pl)$/, '');
  let name = 'incorekit';
  if (PROGRAMS.has(calledAs) && calledAs !== name) name = calledAs;
  else if (PROGRAMS.has(args[0] ?? '')) name = args.shift() ?? name;
  await runProgram(name, args);
}

void (isMainThread ? dispatch(process.argv) : import('../src/worker.js'));
