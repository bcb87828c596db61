import type { Image } from '../../image/image.js';
import type { Place } from '../../tree/tree.js';
import type { Expectation, Finding, HashName, Module, Recipe, SchemeOptions, SideFile } from '../module.js';
import { computeDigest, messageChunks } from '../recipe.js';
import { isPrelinked, PRELINKED } from '../side-files/elf-tables.js';
import { changedFile, missingSideFile, rejectedSideFile } from '../side-files/findings.js';
import {
  existingSideFiles,
  folderOf,
  inFolder,
  loadedNames,
  nameOf,
  NO_NEIGHBOURS,
  readSideFile,
  sideFileAt,
  sonameOf,
} from '../side-files/lookup.js';
import { fileOf, holds, textsFrom } from '../side-files/text.js';
import { fileRecipe, unproven, wholeFile } from '../side-files/whole-file.js';
import { formatChk, parseChk, type Chk, type ChkFault } from './chk-file.js';
import { signDsa, verifyDsa } from './dsa.js';
import { NSS_LIBRARY } from './signs.js';

const SYMPTOM = 'NSS cannot start its FIPS token (CKR_DEVICE_ERROR)';
/** The last release seen to refuse the HMAC form, and the first seen to take it. */
const [LAST_WITHOUT_HMAC, FIRST_WITH_HMAC] = [87, 110];
/** The key is public in any case, and zeros make the file reproducible. */
const NEW_KEY = Buffer.alloc(32);

/** How the file is to be sealed: as it was, or else as its siblings are. */
interface Method {
  readonly form: Chk['form'];
  readonly hash: HashName;
  readonly model?: Chk;
  readonly findings: readonly Finding[];
}

function chkPath(path: string, name = nameOf(path)): string {
  return inFolder(folderOf(path), `${name.replace(/\.(so|dll|dylib|sl)$/i, '')}.chk`);
}

function siblingChk({ tree, path }: Place): Chk | undefined {
  const names = tree.names(folderOf(path)).filter((name) => NSS_LIBRARY.test(name));
  return existingSideFiles(
    tree,
    names.map((name) => chkPath(path, name)),
  )
    .map((file) => parseChk(readSideFile(file)))
    .find((chk): chk is Chk => !('fault' in chk));
}

function methodFor(stored: Chk | ChkFault, place: Place, release: number | undefined): Method {
  const model = 'fault' in stored ? siblingChk(place) : stored;
  if (model && (stored.form ?? model.form) === model.form) {
    return { form: model.form, hash: model.hash, model, findings: [] };
  }
  const form = stored.form ?? (release !== undefined && release >= FIRST_WITH_HMAC ? 'HMAC' : 'DSA');
  const isCertain =
    stored.form !== undefined || form === 'HMAC' || (release ?? Infinity) <= LAST_WITHOUT_HMAC;
  const message =
    'no .chk file shows which form this build takes, so `incorekit embed` writes DSA, which a build with ' +
    'NSS_STRICT_INTEGRITY refuses; for such a build, put one of its own .chk files beside the library first';
  const findings: Finding[] = isCertain ? [] : [{ code: 'form-assumed', severity: 'warning', message }];
  return { form, hash: 'sha256', findings };
}

function formFindings({ form }: Chk, release: number | undefined): Finding[] {
  if (form === 'DSA' || release === undefined || release > LAST_WITHOUT_HMAC) return [];
  const message =
    `the .chk file has the HMAC form, which NSS 3.${release} refuses unless its vendor added it; remove the ` +
    '.chk files and run `incorekit embed`, which then writes DSA';
  return [{ code: 'form-too-new', severity: 'warning', message }];
}

function expectationOf(image: Image, chk: Chk, recipe: Recipe): Expectation {
  if (chk.form === 'HMAC') return { state: 'digest', digest: chk.mac };
  // A signature does not give away the digest that it was made for.
  const isSigned = verifyDsa(chk, () => messageChunks(image, recipe));
  return isSigned ? { state: 'digest', digest: computeDigest(image, recipe) } : { state: 'wrong' };
}

function describe(image: Image, place: Place, sideFile: SideFile, release: number | undefined): Module {
  const content = readSideFile(sideFile);
  const stored = parseChk(content);
  const { form, hash, model, findings } = methodFor(stored, place, release);
  const key = form === 'DSA' ? undefined : model?.form === 'HMAC' ? model.key : NEW_KEY;
  const range = wholeFile(image);
  const recipe = fileRecipe(hash, key, range);
  const seal = (mac: Buffer): Buffer =>
    formatChk(
      key
        ? { form: 'HMAC', hash, key, mac }
        : signDsa(hash, () => messageChunks(image, recipe), model?.form === 'DSA' ? model : undefined),
    );
  const judged = (expectation: Expectation, more: Finding[], isValid = false): Module => ({
    ranges: [],
    fileRanges: [range],
    recipe,
    sideFile,
    expectation,
    findings: [...more, ...findings],
    writes(digest, copy) {
      const file = copy ? sideFileAt(copy.tree, chkPath(copy.path)) : sideFile;
      return { sideFiles: [{ ...file, content: isValid ? content : seal(digest) }] };
    },
  });
  if (content.length === 0) return judged({ state: 'unpatched' }, [missingSideFile(sideFile, SYMPTOM)]);
  if ('fault' in stored) return judged({ state: 'wrong' }, [rejectedSideFile(sideFile, stored.fault)]);
  const expectation = expectationOf(image, stored, recipe);
  const isValid = expectation.state === 'digest' && computeDigest(image, recipe).equals(expectation.digest);
  if (!isValid && isPrelinked(image)) return { ...unproven(range, PRELINKED), sideFile };
  return judged(
    expectation,
    [...formFindings(stored, release), ...(isValid ? [] : [changedFile(image)])],
    isValid,
  );
}

/** Where there is a freeblpriv3, freebl3 only loads it, and nothing checks that stub. */
function isStub(image: Image): boolean {
  return /freebl3\b/.test(image.loader.libraryName() ?? '') && holds(fileOf(image), 'freeblpriv3');
}

export function find(image: Image, options: SchemeOptions): Module[] {
  const [banner] = textsFrom(
    fileOf(image),
    'NSS 3.',
    /^NSS (3\.(\d+)[\d.]*)(?:\0| Basic| Extended| Beta| {2})/,
  );
  const version = banner?.[1];
  const place = options.place();
  if (!place) return isStub(image) ? [] : [{ ...unproven(wholeFile(image), NO_NEIGHBOURS), version }];
  const paths = loadedNames(place, sonameOf(image)).sought.map((name) => chkPath(place.path, name));
  const [found] = existingSideFiles(place.tree, paths);
  if (!found && isStub(image)) return [];
  const sideFile = found ?? sideFileAt(place.tree, paths[0] ?? chkPath(place.path));
  return [{ ...describe(image, place, sideFile, banner && Number(banner[2])), version }];
}
