import { statSync, writeFileSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { IncorekitError } from '../../src/io/errors.js';
import { assertIntact, fileIn, findCanister, type Canister } from '../../src/link/canister.js';
import {
  cCompilerFor,
  deferStripping,
  hasFlag,
  isCxxCommand,
  operandsOf,
  outputOf,
  sameArguments,
  wordsOf,
  type Argument,
} from '../../src/link/driver-args.js';
import { isSamePlace, withoutArchivedCanister } from '../../src/link/libcrypto.js';
import { formatResponseFile, type Expansion } from '../../src/link/response-files.js';
import { HOST_QUOTING, isFile, quoteWord, splitCommand } from '../../src/link/words.js';
import { complain, printError } from '../output.js';
import { checkWorkOf, embedDigest, runFipsSig } from './link-embed.js';
import { ToolFailure, type LinkJob } from './link-job.js';

export interface LinkCommand {
  readonly compiler: readonly string[];
  /** As the user gave them. */
  readonly words: readonly string[];
  readonly expansion: Expansion;
  readonly args: readonly Argument[];
}

function requireOutput(args: readonly Argument[]): string {
  const output = outputOf(args);
  if (output === undefined) throw new IncorekitError('usage', 'no -o specified');
  // Node reads such a name wrongly, so we could neither fingerprint the file nor remove it.
  if (output.includes('\uFFFD')) throw new IncorekitError('usage', `${output}: the name is not UTF-8`);
  return output;
}

/** The words that put the module into the link, ahead of the user's. */
async function moduleWords(
  job: LinkJob,
  { compiler, args }: LinkCommand,
  canister: Canister,
): Promise<string[]> {
  const words = canister.isOnCommandLine ? [] : [canister.path];
  if (isCxxCommand(compiler, args)) {
    // On its own, since clang++ rejects `-std=c++17` for C. `-w` hides the warnings about other C++ options.
    const object = join(job.scratchFolder(), 'fips_premain.o');
    await job.run([...cCompilerFor(compiler, args), '-w', '-c', '-x', 'c', canister.premain, '-o', object]);
    words.push(object);
  } else {
    // The language is stated even so, as a wrapper's name does not tell which driver it runs.
    words.push('-x', 'c', canister.premain, '-x', 'none');
  }
  if (process.platform === 'darwin' && hasFlag(args, '-dynamiclib'))
    words.push('-Wl,-init,_FINGERPRINT_premain');
  return words;
}

/** The user's own words if they still serve. What came in a file goes in a file, as it may be long. */
function userWords(job: LinkJob, command: LinkCommand, args: readonly Argument[]): readonly string[] {
  const { usesFiles, needsRecoding } = command.expansion;
  if (!needsRecoding && sameArguments(args, command.args)) return command.words;
  if (!usesFiles) return wordsOf(args);
  const path = join(job.scratchFolder(), 'arguments.rsp');
  writeFileSync(path, formatResponseFile(wordsOf(args)));
  return [`@${path}`];
}

/** Runs the link, and returns the file that it made; `undefined` if the output is a device. */
async function link(job: LinkJob, command: readonly string[], output: string): Promise<string | undefined> {
  // For a Windows target, the compiler adds .exe to a name that has no suffix.
  const withSuffix = `${output}.exe`;
  const stamp = (): bigint | undefined =>
    isFile(withSuffix) ? statSync(withSuffix, { bigint: true }).ctimeNs : undefined;
  job.startOutput(output);
  const before = stamp();
  let target = output;
  try {
    await job.run(command);
  } finally {
    if (!isFile(output) && stamp() !== before) job.adoptOutput((target = withSuffix));
  }
  const stats = statSync(target, { throwIfNoEntry: false });
  if (!stats) throw new IncorekitError('not-found', `the compiler succeeded, but did not write ${output}`);
  return stats.isCharacterDevice() ? undefined : target;
}

function asOperand(path: string): string {
  return isAbsolute(path) ? path : `./${path}`;
}

async function fingerprint(job: LinkJob, target: string): Promise<void> {
  const tool = splitCommand(process.env.FIPS_SIG ?? '', HOST_QUOTING);
  if (tool.length > 0 && (await runFipsSig(job, [...tool, asOperand(target)])) !== undefined)
    checkWorkOf('FIPS_SIG', target);
  else embedDigest(target);
}

function mayNeedSymbols(error: unknown): boolean {
  if (error instanceof ToolFailure) return error.ranToItsEnd;
  return error instanceof IncorekitError && (error.code === 'undetermined' || error.code === 'no-module');
}

/** The host's own strip may not know a cross compiler's output. */
async function findStrip(job: LinkJob, { compiler, args }: LinkCommand): Promise<string[]> {
  const chosen = splitCommand(process.env.STRIP ?? '', HOST_QUOTING);
  if (chosen.length > 0) return chosen;
  const query = [...cCompilerFor(compiler, args), '-w', '-print-prog-name=strip'];
  return [(await job.run(query, { capture: true })).trim() || 'strip'];
}

/** Checks the module's files, links them in and embeds the digest. */
export async function linkModule(job: LinkJob, command: LinkCommand): Promise<void> {
  const { env, argv } = process;
  const output = requireOutput(command.args);
  if (hasFlag(command.args, '-DDEBUG_FINGERPRINT_PREMAIN')) {
    job.onCommand = (words) => printError(`+ ${words.map(quoteWord).join(' ')}`);
  }
  const operands = operandsOf(command.args);
  const top = fileIn(dirname(argv[1] ?? '.'), '..');
  const canister = findCanister(operands, env.FIPSLIBDIR, top);
  if ([canister.path, canister.premain, ...operands].some((input) => isSamePlace(input, output))) {
    throw new IncorekitError('usage', `${output} is both an input and the output`);
  }
  assertIntact(canister.path);
  assertIntact(canister.premain);

  job.startOutput(output);
  const args = withoutArchivedCanister(command.args, env.FIPSLD_LIBCRYPTO, job.scratchFolder);
  const head = [...command.compiler, ...(await moduleWords(job, command, canister))];
  const target = await link(job, [...head, ...userWords(job, command, args)], output);
  if (target === undefined) return;
  try {
    await fingerprint(job, target);
  } catch (error) {
    const unstripped = deferStripping(args);
    if (!unstripped || !mayNeedSymbols(error)) throw error;
    complain(
      `${target} cannot be fingerprinted without its symbols; linking it again to strip it afterwards`,
    );
    await link(job, [...head, ...userWords(job, command, unstripped.args)], output);
    await fingerprint(job, target);
    await job.run([...(await findStrip(job, command)), ...unstripped.stripOptions, asOperand(target)]);
    checkWorkOf('strip', target);
  }
}
