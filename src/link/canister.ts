import { dirname } from 'node:path';
import { checkHmac, describeMismatch } from '../operations/hmac/index.js';
import { SHA1_SUFFIX } from '../operations/hmac/sha1-file.js';
import { IncorekitError } from '../io/errors.js';
import { isFile } from './words.js';

export const CANISTER_NAME = 'fipscanister.o';
export const PREMAIN_NAME = 'fips_premain.c';

export interface Canister {
  readonly path: string;
  readonly premain: string;
  /** Whether the user's arguments already link it. */
  readonly isOnCommandLine: boolean;
}

/** Unlike `path.join`, keeps `..` for the system to follow through links, and never looks like an option. */
export function fileIn(folder: string, name: string): string {
  return `${/^[-@]/.test(folder) ? './' : ''}${folder.replace(/[\\/]+$/, '')}/${name}`;
}

/** Looks among the operands, else in `libraryFolder`, else in `fips` and `lib` under `top`. */
export function findCanister(
  operands: readonly string[],
  libraryFolder: string | undefined,
  top: string,
): Canister {
  const given = operands.find((operand) => operand.endsWith(CANISTER_NAME));
  const folders = libraryFolder ? [libraryFolder] : [fileIn(top, 'fips'), fileIn(top, 'lib')];
  const places = given ? [given] : folders.map((folder) => fileIn(folder, CANISTER_NAME));
  const path = places.find(isFile);
  if (path === undefined) {
    const remedy = given ? '' : `; set FIPSLIBDIR to the folder that holds ${CANISTER_NAME}`;
    throw new IncorekitError('not-found', `unable to find ${places.join(' or ')}${remedy}`);
  }
  return { path, premain: fileIn(dirname(path), PREMAIN_NAME), isOnCommandLine: given !== undefined };
}

/** The link-time check: throws unless the file matches its `.sha1`. */
export function assertIntact(path: string): void {
  let report;
  try {
    report = checkHmac(path);
  } catch (error) {
    if (!(error instanceof IncorekitError) || error.message.startsWith(path + SHA1_SUFFIX)) throw error;
    throw new IncorekitError(error.code, `${path}: ${error.message}`, { cause: error });
  }
  if (report.status === 'valid') return;
  throw new IncorekitError('malformed', `${path} fingerprint mismatch: ${describeMismatch(report)}`);
}
