import { writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { IncorekitError } from '../../src/io/errors.js';
import { assertIntact, fileIn, PREMAIN_NAME } from '../../src/link/canister.js';
import { expandResponseFiles } from '../../src/link/response-files.js';
import { isFile, splitCommand, splitWords } from '../../src/link/words.js';
import { print } from '../output.js';
import { checkWorkOf, embedDigest, runFipsSig, secondOpinion } from './link-embed.js';
import { LinkJob } from './link-job.js';

const HELP = [
  'usage: fipslink [linker arguments]',
  '',
  'Stands in for the MSVC linker. It checks fipscanister.lib and fips_premain.c against their .sha1',
  'files, compiles fips_premain.c, links and embeds the digest. The arguments must name both objects.',
  '',
  '  FIPS_LINK        the real linker',
  '  FIPS_CC          the compiler for fips_premain.c',
  '  FIPS_CC_ARGS     its options, such as /c /Fofips_premain.obj',
  '  FIPS_TARGET      the file that the link makes',
  '  FIPSLIB_D        the folder of fipscanister.lib and fips_premain.c',
  '  FIPS_SIG         optional: another program to ask for the digest',
  '  PREMAIN_DSO_EXE  optional, and never run: if set, FIPS_SIG gets -dso rather than -exe',
];

interface Settings {
  readonly compiler: readonly string[];
  readonly compilerArgs: readonly string[];
  readonly linker: readonly string[];
  readonly target: string;
  readonly folder: string;
}

function requireVariable(name: string): string {
  const value = process.env[name]?.trim();
  if (!value)
    throw new IncorekitError('usage', `Environment variable ${name} not defined (see fipslink --help)`);
  return value;
}

/** cmd.exe's SET keeps the quotes, which the original's shell then removed. */
function requirePath(name: string): string {
  return requireVariable(name).replaceAll('"', '');
}

function readSettings(): Settings {
  return {
    compiler: splitCommand(requireVariable('FIPS_CC'), 'windows'),
    compilerArgs: splitWords(requireVariable('FIPS_CC_ARGS'), 'windows'),
    linker: splitCommand(requireVariable('FIPS_LINK'), 'windows'),
    target: requirePath('FIPS_TARGET'),
    folder: requirePath('FIPSLIB_D'),
  };
}

/** A value left over from the rule before would have us remove one file and leave the other unpatched. */
function assertLinksTarget(args: readonly string[], target: string): void {
  const words = expandResponseFiles(args, 'windows').args;
  const output = words.map((word) => /^[-/]out:(.+)/i.exec(word)?.[1]).findLast(Boolean);
  if (output === undefined || relative(output, target) === '') return;
  throw new IncorekitError('usage', `FIPS_TARGET is ${target}, but the link makes ${output}`);
}

async function build(
  job: LinkJob,
  settings: Settings,
  args: string[],
  options: string[] = [],
): Promise<void> {
  const { compiler, compilerArgs, linker, target, folder } = settings;
  const premain = fileIn(folder, PREMAIN_NAME);
  // clang-cl would read /Users/… or /opt/… as an option.
  const source =
    premain.startsWith('/') && process.platform !== 'win32' ? `./${relative('.', premain)}` : premain;
  // This also keeps the link from being incremental, which would pad and reorder the module.
  job.startOutput(target);
  await job.run([...compiler, ...options, ...compilerArgs, source]);
  await job.run([...linker, ...args]);
  if (!isFile(target)) {
    throw new IncorekitError('not-found', `the linker succeeded, but did not write FIPS_TARGET, ${target}`);
  }
}

/** With MSVC's macros, fips_premain.c registers itself through an unused static pointer, which clang drops. */
const CONSTRUCTOR_HEADER = `#ifdef __clang__
#ifdef _WINDLL
__declspec(dllexport)
#endif
__attribute__((constructor)) void FINGERPRINT_premain(void);
#endif
`;

/** Builds, and builds again if the constructor was lost. Returns the options that the compiler then needs. */
async function buildWithConstructor(job: LinkJob, settings: Settings, args: string[]): Promise<string[]> {
  await build(job, settings, args);
  const findings = secondOpinion(settings.target)?.modules.flatMap((module) => module.findings) ?? [];
  if (!findings.some(({ code }) => code === 'start-up-not-run')) return [];
  print('The compiler dropped the constructor of fips_premain.c; building again with it kept');
  const header = join(job.scratchFolder(), 'constructor.h');
  writeFileSync(header, CONSTRUCTOR_HEADER);
  const options = [`-FI${header}`];
  await build(job, settings, args, options);
  return options;
}

async function askFipsSig(job: LinkJob, target: string): Promise<string | undefined> {
  const tool = splitCommand(process.env.FIPS_SIG ?? '', 'windows');
  if (tool.length === 0) return undefined;
  const kind = process.env.PREMAIN_DSO_EXE?.trim() ? '-dso' : '-exe';
  const answer = (await runFipsSig(job, [...tool, kind, target], { capture: true }))?.trim().toLowerCase();
  if (answer === undefined || /^[\da-f]{40}$/.test(answer)) return answer;
  throw new IncorekitError('malformed', `FIPS_SIG printed no digest for ${target}`);
}

export function main(args: string[]): number | Promise<number> {
  if (args[0] === '--help') {
    print(...HELP);
    return 0;
  }
  return LinkJob.perform(async (job) => {
    const settings = readSettings();
    const { target, folder } = settings;
    assertLinksTarget(args, target);
    assertIntact(fileIn(folder, PREMAIN_NAME));
    assertIntact(fileIn(folder, 'fipscanister.lib'));
    print('Integrity check OK');
    job.onCommand = (words) => print(words.map((word) => (/\s/.test(word) ? `"${word}"` : word)).join(' '));

    const options = await buildWithConstructor(job, settings, args);
    const theirs = await askFipsSig(job, target);
    if (theirs === undefined) return embedDigest(target);

    const ours = secondOpinion(target)?.modules[0];
    if (ours?.computed && ours.computed !== theirs) {
      const message = `${target}: FIPS_SIG gave ${theirs}, but the file will compute ${ours.computed}`;
      throw new IncorekitError('cannot-pass', message);
    }
    if (ours?.computed && ours.slot) return embedDigest(target);
    // Only FIPS_SIG understands this file, so its digest has to be compiled in.
    await build(job, settings, args, [...options, `-DHMAC_SHA1_SIG="${theirs}"`]);
    checkWorkOf('FIPS_SIG', target);
  });
}
