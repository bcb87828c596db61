import type { Image } from '../../image/image.js';
import type { Place } from '../../tree/tree.js';
import type { FileRange, FileSlot, FileSpan, Finding, Module, SchemeOptions } from '../module.js';
import { computeDigest } from '../recipe.js';
import { endOfSegments, sectionHeaderFields, storedSections } from '../side-files/elf-tables.js';
import {
  findHexSideFiles,
  hexWrites,
  hexWritesForCopy,
  judgeHexSideFiles,
  type HexCheck,
} from '../side-files/hex-check.js';
import { DIALECTS, formatHexFile } from '../side-files/hex-file.js';
import { chooseTextKey, knownKeysIn, UNKNOWN_KEY } from '../side-files/key-choice.js';
import { hiddenHmacPath, NO_NEIGHBOURS, sonameOf } from '../side-files/lookup.js';
import {
  DIGEST_LENGTH,
  expecting,
  findRodata1,
  looksForRodata1,
  NO_RODATA1,
  slotAt,
  storedDigest,
} from '../side-files/rodata1.js';
import { fileOf, holds, textsFrom } from '../side-files/text.js';
import { fileRecipe, unproven, wholeFile, withCause } from '../side-files/whole-file.js';
import { mayHold } from './signs.js';

/** Only the check has these, in its message to syslog. */
const SIDE_FILE_MESSAGE = 'integrity check using';
const EMBEDDED_MESSAGE = 'integrity check failed';

const SHT_NOTE = 7;
/** n_namesz, n_descsz, n_type and the name. The check compares these bytes whatever the byte order is. */
const NOTE_PREFIX = Buffer.from('0400000020000000cafe2a8e46444f00', 'hex');

const SYMPTOM = 'libgcrypt fails its self-test and refuses all work';

const NOT_EMBEDDED: Finding = {
  code: 'not-embedded',
  severity: 'info',
  message: `the digest is all zero, so on a host in FIPS mode ${SYMPTOM}; run \`incorekit embed\``,
};

const NO_NOTE =
  `the section .note.fdo.integrity is missing, so on a host in FIPS mode ${SYMPTOM}. Add one with ` +
  "`printf '\\4\\0\\0\\0\\40\\0\\0\\0\\312\\376\\52\\216FDO\\0%032d' 0 >note` and " +
  '`objcopy --add-section .note.fdo.integrity=note FILE`, then run `incorekit embed`';

function versionOf(image: Image): string | undefined {
  return textsFrom(fileOf(image), 'This is Libgcrypt ', /^This is Libgcrypt (\d[\d.]*\d)/)[0]?.[1];
}

function findNote(image: Image): FileSlot | undefined {
  const note = storedSections(image).find(
    ({ type, flags, offset, length }) =>
      type === SHT_NOTE &&
      flags === 0 &&
      length === NOTE_PREFIX.length + DIGEST_LENGTH &&
      image.reader.bytes(offset, NOTE_PREFIX.length, 'a note').equals(NOTE_PREFIX),
  );
  return note && slotAt(note.offset + NOTE_PREFIX.length);
}

function embeddedForm(image: Image, range: FileRange, zeroed: FileSpan[], fileSlot?: FileSlot): Module {
  const stored = fileSlot && storedDigest(image, fileSlot);
  const choice = chooseTextKey(image, fileOf(image), EMBEDDED_MESSAGE, stored, (key) =>
    fileRecipe('sha256', key, range, zeroed),
  );
  if (!choice) return { ...unproven(range, UNKNOWN_KEY), fileSlot };
  const known = { ranges: [], fileRanges: [range], recipe: choice.recipe, expectation: expecting(stored) };
  if (fileSlot) return { ...known, fileSlot, findings: stored ? choice.findings : [NOT_EMBEDDED] };
  const finding: Finding = { code: 'note-missing', severity: 'info', message: NO_NOTE };
  return { ...known, missing: NO_NOTE, unsealable: NO_NOTE, findings: [finding] };
}

/** From 1.10.1. The digest leaves out all that `strip` changes. */
function noteForm(image: Image, note: FileSlot | undefined): Module {
  const range: FileRange = { name: 'segments', offset: 0, length: endOfSegments(image), foundBy: 'header' };
  if (range.length > image.reader.size)
    return unproven(wholeFile(image), 'a segment passes the end of the file');
  return embeddedForm(image, range, sectionHeaderFields(image), note);
}

/** Before 1.10. */
function sideFileForm(image: Image, place: Place | undefined): Module {
  const [range, soname] = [wholeFile(image), sonameOf(image)];
  const check: HexCheck | undefined = place && {
    dialect: /^1\.[789]\./.test(versionOf(image) ?? '') ? DIALECTS.libgcrypt : DIALECTS.libgcryptBefore17,
    pathsFor: (name) => [hiddenHmacPath(place.path, name)],
    symptom: SYMPTOM,
  };
  const files = place && check && findHexSideFiles(place, soname, check);
  const choice = chooseTextKey(image, fileOf(image), SIDE_FILE_MESSAGE, files?.main.digest, (key) =>
    fileRecipe('sha256', key, range),
  );
  if (!choice) return { ...unproven(range, UNKNOWN_KEY), sideFile: files?.main };
  const { recipe } = choice;
  if (!files) return { ...unproven(range, NO_NEIGHBOURS), recipe };
  const { expectation, findings } = judgeHexSideFiles(files, computeDigest(image, recipe), check);
  return withCause(image, {
    ranges: [],
    fileRanges: [range],
    recipe,
    sideFile: files.main,
    expectation,
    findings: [...choice.findings, ...findings],
    writes: (digest, copy) => ({
      sideFiles: copy ? hexWritesForCopy(copy, soname, formatHexFile(digest)) : hexWrites(files, digest),
    }),
  });
}

function formOf(image: Image, place: () => Place | undefined): Module | undefined {
  const file = fileOf(image);
  if (holds(file, SIDE_FILE_MESSAGE)) return sideFileForm(image, place());
  if (!holds(file, EMBEDDED_MESSAGE) && knownKeysIn(file).length === 0) return undefined;
  const note = findNote(image);
  if (note) return noteForm(image, note);
  const slot = findRodata1(image);
  if (slot) return withCause(image, embeddedForm(image, wholeFile(image), [slot], slot));
  return looksForRodata1(image) ? unproven(wholeFile(image), NO_RODATA1) : noteForm(image, undefined);
}

export function find(image: Image, { place }: SchemeOptions): Module[] {
  const module = formOf(image, place);
  return module ? [{ ...module, version: versionOf(image) }] : [];
}

/** Whether this scheme reports the file, so that its `.hmac` is no other scheme's. */
export function holdsLibgcryptCheck(image: Image): boolean {
  return mayHold(image) && formOf(image, () => undefined) !== undefined;
}
