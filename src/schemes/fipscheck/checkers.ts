import type { Image } from '../../image/image.js';
import type { Place } from '../../tree/tree.js';
import { DIALECTS, type Dialect } from '../side-files/hex-file.js';
import { knownKeysIn } from '../side-files/key-choice.js';
import { KNOWN_KEYS, type KnownKey } from '../side-files/keys.js';
import { fileOf, holds } from '../side-files/text.js';
import { hasKernelSideFile } from './kernel.js';
import { isOldLibcrypto, usesChecker } from './signs.js';

/** The code that checks a file against its side file. */
export interface Checker {
  readonly name: 'kernel' | 'libcrypto' | 'libfipscheck' | 'hasher' | 'other';
  /** The file itself shows that it is checked, so a side file has to be there. */
  readonly isRequired: boolean;
  /** What a new side file is made with. */
  readonly usual: KnownKey;
  readonly dialect: Dialect;
  readonly symptom: string;
}

export const FORCE_FIPS = 'OPENSSL_FORCE_FIPS_MODE';

const { redhat, hmaccalc } = KNOWN_KEYS;

const CHECKERS = {
  kernel: {
    isRequired: true,
    usual: hmaccalc,
    dialect: DIALECTS.hmaccalc,
    symptom: 'the boot stops with "FIPS integrity test failed"',
  },
  libcrypto: {
    isRequired: true,
    usual: redhat,
    dialect: DIALECTS.fipscheck,
    symptom: 'a program that loads this library aborts with "FATAL FIPS SELFTEST FAILURE"',
  },
  libfipscheck: {
    isRequired: true,
    usual: redhat,
    dialect: DIALECTS.fipscheck,
    symptom: 'its integrity verification fails, and the program refuses to start',
  },
  hasher: {
    isRequired: true,
    usual: hmaccalc,
    dialect: DIALECTS.hmaccalc,
    symptom: 'the program fails its own integrity check, and so does a boot that needs it',
  },
  other: {
    isRequired: false,
    usual: redhat,
    dialect: DIALECTS.fipscheck,
    symptom: 'whatever checks this file fails',
  },
} satisfies Record<Checker['name'], Omit<Checker, 'name'>>;

/** The key alone is no sign: the tool that makes side files has it too. */
function holdsOpensslCheck(image: Image): boolean {
  if (!isOldLibcrypto(image)) return false;
  const file = fileOf(image);
  return knownKeysIn(file).length > 0 || holds(file, FORCE_FIPS);
}

function callsLibfipscheck({ loader }: Image): boolean {
  const isTheLibrary = loader.libraryName()?.startsWith('libfipscheck') ?? false;
  // The second is how the program fipscheck finds the library that it checks along with itself.
  return isTheLibrary || loader.imports(['FIPSCHECK_verify', 'FIPSCHECK_get_library_path']).length > 0;
}

function nameOfChecker(image: Image, place: Place | undefined): Checker['name'] {
  if (place && hasKernelSideFile(place)) return 'kernel';
  if (holdsOpensslCheck(image)) return 'libcrypto';
  if (!usesChecker(image)) return 'other';
  if (callsLibfipscheck(image)) return 'libfipscheck';
  return holds(fileOf(image), 'KCAPI_HASHER_FORCE_FIPS') ? 'hasher' : 'other';
}

export function checkerOf(image: Image, place: Place | undefined): Checker {
  const name = nameOfChecker(image, place);
  const checker = { name, ...CHECKERS[name] };
  // The hasher reads its library's side file, whichever kind that is.
  return image.loader.libraryName()?.startsWith('libkcapi')
    ? { ...checker, dialect: DIALECTS.hmaccalc }
    : checker;
}
