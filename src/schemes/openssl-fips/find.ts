import type { Image } from '../../image/image.js';
import type { Module, SchemeOptions } from '../module.js';
import { findCopies, MAX_COPIES } from './copies.js';
import { describeModule, ruledOut } from './describe.js';
import { tooManyModules, UNLINKED_OBJECT } from './findings.js';
import { findLayout, type Layout } from './layout.js';
import { hasKeyBetween } from './markers.js';
import { disagreeingNames } from './names.js';
import { CANISTER_NAME_FRAGMENTS, findModuleSymbols, isCanisterFunction, namedParts } from './symbols.js';
import { findVersion } from './version.js';

const AUDIT_HINTS = { ownsFunction: isCanisterFunction, functionNameFragments: CANISTER_NAME_FRAGMENTS };

const ONLY_NAMED: Module = {
  ranges: [],
  expectation: { state: 'unknown' },
  missing:
    "symbols name the module's constants, but neither markers nor a self-test bear them out; " +
    'find out what changed the file after the link, or link it again',
  findings: [],
};

function isModule(image: Image, { text, rodata, selfTest }: Layout): boolean {
  return !!text || selfTest.length > 0 || rodata.start.foundBy === 'symbol' || hasKeyBetween(image, rodata);
}

function findLinked(image: Image, { symbols }: SchemeOptions): Module[] {
  const { copies, areAll, isOnlyNamed } = findCopies(image, findModuleSymbols(symbols, image.loader.exports));
  const layouts = copies.map((copy) => findLayout(image, copy)).filter((layout) => isModule(image, layout));
  const modules = layouts.map((layout) => ({
    version: findVersion(image, layout.rodata.start.address),
    ...describeModule(image, layout, layouts.length > 1),
  }));
  const proven = layouts.map((layout, index) => ({ ...layout, slot: modules[index]?.slot }));
  const disagreement = areAll ? disagreeingNames(image, namedParts(symbols), proven) : [];
  // Names that were caught out are no evidence for the audit either.
  const hints = disagreement.length === 0 ? AUDIT_HINTS : {};
  return [
    ...modules.map((module, index) => ({
      ...module,
      ...hints,
      findings: index === 0 ? [...module.findings, ...disagreement] : module.findings,
    })),
    ...(isOnlyNamed ? [ONLY_NAMED] : []),
    ...(areAll ? [] : [ruledOut(tooManyModules(MAX_COPIES))]),
  ];
}

export function find(image: Image, options: SchemeOptions): Module[] {
  return image.kind === 'object' ? [ruledOut(UNLINKED_OBJECT)] : findLinked(image, options);
}
