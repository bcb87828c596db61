import type { Image } from '../../image/image.js';
import { hex } from '../../io/errors.js';
import type { Expectation, Finding, Module, Recipe } from '../module.js';
import { computeDigest, isComputable } from '../recipe.js';
import { variablesInRange } from './boundary.js';
import type { Located } from './locate.js';
import {
  describeParts,
  differing,
  hashedParts,
  messageOf,
  undoneAtRunTime,
  undoneByScript,
  type Replacement,
} from './message.js';
import { obstacles } from './obstacles.js';
import { damagedWord, isUnsealed, planSeal, type Seal } from './seal.js';
import { expectationOf, findSlot, slotHolding } from './slot.js';
import { strippedAfterSealing } from './stripping.js';
import type { Tables } from './tables.js';

const NO_BOUNDARY =
  'the section headers do not show where .data starts, or the loaded bytes contradict them; seal the library ' +
  'as the linker or strip left it';
const NO_SLOT =
  "the self-test's code does not show which variable it compares with, and none holds the right digest; build " +
  'the library again';

const NOT_EMBEDDED: Finding = {
  code: 'not-embedded',
  severity: 'info',
  message:
    'the library is not sealed, so its self-test ends any program that loads it; strip it if you mean to, ' +
    'then run `incorekit embed`',
};

/** `isCause`: the stored digest is the one that the script would make. */
function targetsDiffer([first, ...rest]: readonly Replacement[], isCause: boolean): Finding[] {
  if (!first) return [];
  const more = rest.length > 0 ? `, like ${rest.length} more,` : '';
  const fact =
    `the word at offset ${hex(first.offset)}${more} is not what the self-test makes of it when it undoes the ` +
    "relocations, and SymCrypt's own script hashes the word as it is";
  const message = isCause
    ? `${fact}. The slot holds that script's digest, so the self-test fails; run \`incorekit embed\``
    : `${fact}. The self-test does not cover it. Link with -Wl,--apply-dynamic-relocs if the linker is lld; ` +
      'otherwise find out what changed the file';
  return [{ code: 'relocated-words-differ', severity: isCause ? 'error' : 'warning', message }];
}

/** The module, once its key and boundary are settled. */
function judgeSealed(image: Image, tables: Tables, located: Located, { key, boundary, edits }: Seal): Module {
  const parts = hashedParts(tables, boundary);
  const recipeWith = (replacements: readonly Replacement[]): Recipe => ({
    hash: 'sha256',
    key,
    message: messageOf(parts, [...edits, ...replacements]),
  });
  const undone = differing(image, undoneAtRunTime(image, tables, parts));
  const recipe = recipeWith(undone);
  const digest = isComputable(image, recipe) ? computeDigest(image, recipe) : undefined;
  const slot = findSlot(image, located) ?? (digest && slotHolding(image, located, digest));
  const expectation = expectationOf(image, slot);
  const stored = expectation.state === 'digest' ? expectation.digest : undefined;
  const isWrong =
    digest !== undefined &&
    edits.length === 0 &&
    expectation.state !== 'unpatched' &&
    !(stored && digest.equals(stored));
  const matchesWith = (replacements: readonly Replacement[]): boolean =>
    stored !== undefined && computeDigest(image, recipeWith(replacements)).equals(stored);

  const byScript = undoneByScript(image, tables, parts);
  const cleared = new Set(byScript.map(({ offset }) => offset));
  const unexpected = undone.filter(({ offset }) => !cleared.has(offset));
  return {
    ranges: [],
    fileRanges: describeParts(parts, 'header'),
    recipe,
    slot,
    expectation,
    // The loader overwrites these words anyway. With them, SymCrypt's script agrees with the digest.
    writes:
      slot &&
      (() => ({ edits: [...edits, ...unexpected.map((word) => ({ ...word, purpose: 'relocated word' }))] })),
    missing: slot ? undefined : NO_SLOT,
    findings: [
      ...obstacles(image, tables, parts, boundary),
      ...(slot ? variablesInRange(image, tables, boundary, slot.address) : []),
      ...targetsDiffer(unexpected, isWrong && unexpected.length > 0 && matchesWith(byScript)),
      ...(isWrong ? strippedAfterSealing(image, key, (fields) => matchesWith([...undone, ...fields])) : []),
    ],
  };
}

export function judge(image: Image, tables: Tables, located: Located): Module {
  const slot = findSlot(image, located);
  const unsealed = isUnsealed(image, located);
  const damage = unsealed ? [] : damagedWord(image, tables, located, slot?.address);
  const seal = planSeal(image, tables, located, slot?.address);
  const module: Module = seal
    ? judgeSealed(image, tables, located, seal)
    : {
        ranges: [],
        slot,
        expectation: { state: 'unknown' },
        missing: slot ? NO_BOUNDARY : NO_SLOT,
        findings: [],
      };
  // The recipe counts the constants as mended, so the stored digest says nothing while they are not.
  const broken: Expectation = unsealed ? { state: 'unpatched' } : { state: 'outdated' };
  const expectation = unsealed || damage.length > 0 ? broken : module.expectation;
  const notes = expectation.state === 'unpatched' ? [NOT_EMBEDDED] : [];
  return { ...module, expectation, findings: [...damage, ...module.findings, ...notes] };
}
