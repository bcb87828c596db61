import { existsSync } from 'node:fs';
import type { EmbedOptions, EmbedReport } from '../../src/operations/embed/index.js';
import { IncorekitError } from '../../src/io/errors.js';
import { complain, printError, writeOutput } from '../output.js';
import { printFindings, printWarnings } from '../reports.js';
import { describeFailure } from '../start.js';

/** The originals know one scheme, and patch a signed file without asking. */
export const DROP_IN_OPTIONS: EmbedOptions = { scheme: 'openssl-fips', force: true };

export const USAGE_STATUS = 1;
/** Tells `fipsld` to get the digest by running the binary. */
export const RUN_IT_INSTEAD = 42;
export const FAILED = 255;

/** Embeds as a build expects it: what is wrong with the result goes to stderr, and the build goes on. */
export async function embedAndWarn(path: string, options = DROP_IN_OPTIONS): Promise<EmbedReport> {
  const { embed } = await import('../../src/operations/embed/index.js');
  const report = embed(path, options);
  printFindings(report, { quiet: true });
  printWarnings(report);
  return report;
}

/** Perl's `die` exits with errno, if that is set. */
function failureStatus(error: unknown): number {
  if (!(error instanceof IncorekitError)) return FAILED;
  if (error.code === 'unknown-format' || error.code === 'undetermined') return RUN_IT_INSTEAD;
  const errno = -((error.cause as NodeJS.ErrnoException | undefined)?.errno ?? 0);
  return errno > 0 && errno < FAILED && errno !== RUN_IT_INSTEAD ? errno : FAILED;
}

async function onlyDigest(path: string): Promise<string> {
  const { withBinary } = await import('../../src/analysis/open.js');
  const { quickDigest } = await import('../../src/schemes/openssl-fips/quick-digest.js');
  const quick = withBinary(path, DROP_IN_OPTIONS, ({ images: [image, ...others] }) =>
    image && others.length === 0 ? quickDigest(image) : undefined,
  );
  if (quick) return quick.toString('hex');
  const { digest } = await import('../../src/operations/digest.js');
  const modules = digest(path, DROP_IN_OPTIONS);
  const [only, ...others] = new Set(modules.map((module) => module.digest));
  if (only !== undefined && others.length === 0) return only;
  const arches = modules.map(({ arch }) => arch).join(', ');
  throw new IncorekitError('usage', `has a digest for each of ${arches}; use incorekit digest to print them`);
}

/** Deals with the files that one tool treats in its own way. Returns the exit status if this is one. */
export type OwnCases = (path: string, printsOnly: boolean) => number | undefined;

/** `incore`, `msincore` and `incore6x` take the same arguments. */
export async function runIncore(
  args: readonly string[],
  usage: string,
  ownCases?: OwnCases,
): Promise<number> {
  const path = args.at(-1);
  const printsOnly = args.length > 1;
  const hasKnownFlag = args[0] === '-dso' || args[0] === '-exe';
  // The originals take a lone argument for a file, whatever it looks like.
  if (path === undefined || (printsOnly ? !hasKnownFlag : path.startsWith('-') && !existsSync(path))) {
    printError(`usage: ${usage}`);
    return USAGE_STATUS;
  }
  try {
    const status = ownCases?.(path, printsOnly);
    if (status !== undefined) return status;
    if (printsOnly) writeOutput(await onlyDigest(path));
    else await embedAndWarn(path);
    return 0;
  } catch (error) {
    complain(`${path}: ${describeFailure(error)}`);
    return failureStatus(error);
  }
}
