import { mkdtempSync, readFileSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { IncorekitError } from '../io/errors.js';
import { readError } from '../io/system-errors.js';
import { withoutMember } from './archive.js';
import { CANISTER_NAME, fileIn } from './canister.js';
import { isOperand, mapLinkerWords, type Argument } from './driver-args.js';
import { isFile } from './words.js';

/**
 * A FIPS-capable libcrypto.a holds a copy of the canister. A link that takes the whole archive would get
 * it twice, so such a link gets a scratch copy of the archive without it.
 */

const ARCHIVE_NAME = 'libcrypto.a';

/** What `-lcrypto` prefers to the archive in the same folder. */
const SHARED_NAMES = ['libcrypto.so', 'libcrypto.dylib', 'libcrypto.tbd', 'libcrypto.dll.a'];

const TAKES_WHOLE_ARCHIVES = /whole-archive|-all_load|-force_load|allextract/;

/** After these, the archive's name does not stand for an input. */
const NAMING_OPTIONS = /^--?(exclude-libs|out-implib)$/;

function readWithoutCanister(path: string): Buffer | undefined {
  try {
    return withoutMember(readFileSync(path), CANISTER_NAME);
  } catch (error) {
    const { code, message } = readError(error);
    throw new IncorekitError(code, `${path}: ${message}`, { cause: error });
  }
}

/** Returns the new folder that holds the copy under the same name, or `undefined` if none is needed. */
function copyWithoutCanister(path: string, scratchFolder: () => string): string | undefined {
  const content = isFile(path) && readWithoutCanister(path);
  if (!content) return undefined;
  const folder = mkdtempSync(join(scratchFolder(), 'lib'));
  writeFileSync(join(folder, basename(path)), content);
  return folder;
}

/** A folder to search just before `folder`, in which `-lcrypto` makes the same choice. */
function shadowOf(folder: string, scratchFolder: () => string): string | undefined {
  const shadow = copyWithoutCanister(fileIn(folder, ARCHIVE_NAME), scratchFolder);
  for (const name of SHARED_NAMES) {
    const path = fileIn(folder, name);
    if (shadow && isFile(path)) symlinkSync(realpathSync.native(path), join(shadow, name));
  }
  return shadow;
}

export function isSamePlace(a: string, b: string): boolean {
  return isFile(a) && isFile(b) && realpathSync.native(a) === realpathSync.native(b);
}

/** Swaps copies in for each `libcrypto.a` in the link, and for `alias`, which is one by another name. */
export function withoutArchivedCanister(
  args: readonly Argument[],
  alias: string | undefined,
  scratchFolder: () => string,
): readonly Argument[] {
  if (!alias && !args.some((argument) => TAKES_WHOLE_ARCHIVES.test(argument.join(' ')))) return args;
  const copies = new Map<string, string | undefined>();
  const swap = (path: string): string => {
    if (basename(path) !== ARCHIVE_NAME && !(alias && isSamePlace(path, alias))) return path;
    if (!copies.has(path)) copies.set(path, copyWithoutCanister(path, scratchFolder));
    const folder = copies.get(path);
    return folder ? join(folder, basename(path)) : path;
  };
  const searches = args.some((argument) => /(^|,)-l(crypto|:libcrypto\.a)(,|$)/.test(argument.join('')));

  const swapped = args.flatMap((argument): Argument[] => {
    const [word, value] = argument;
    if (isOperand(argument)) return [[swap(word)]];
    if (word === '-force_load' && value !== undefined) return [[word, swap(value)]];
    const shadow = searches && word.startsWith('-L') && shadowOf(value ?? word.slice(2), scratchFolder);
    return shadow ? [[`-L${shadow}`], argument] : [argument];
  });
  return mapLinkerWords(swapped, (word, previous) => (NAMING_OPTIONS.test(previous) ? word : swap(word)));
}
