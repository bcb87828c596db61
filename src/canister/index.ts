import { hashedSpans, type Subject } from '../audit/rule.js';
import type { Image } from '../image/image.js';
import type { SchemeName } from '../schemes/index.js';
import type { Canister, Slices } from './canister.js';
import { compareLinked } from './compare.js';
import { Remarks } from './remarks.js';
import { describeTarget, linkerOf } from './linkers/index.js';
import type { CanisterReport } from './report.js';

export interface Candidate extends Subject {
  readonly scheme: SchemeName;
  readonly digest: Buffer | undefined;
}

/** The symbols by which an object shows whose module it is. */
const SCHEME_SYMBOLS: readonly (readonly [SchemeName, RegExp])[] = [
  ['openssl-fips', /^FIPS_text_start$/],
  ['boringssl', /BORINGSSL_bcm_text_start$/],
];

/** `undefined` for an object that has no such symbol. */
export function schemeOf(canister: Canister): SchemeName | undefined {
  return SCHEME_SYMBOLS.find(([, pattern]) => canister.symbolsNamed(pattern).length > 0)?.[0];
}

function isFor({ target }: Canister, { format, cpu, layout }: Image): boolean {
  const { littleEndian, wordSize } = target.layout;
  return (
    target.format === format &&
    target.cpu === cpu &&
    littleEndian === layout.littleEndian &&
    wordSize === layout.wordSize
  );
}

export function undecided([canister]: Slices, reason: string): CanisterReport {
  const remarks = new Remarks(canister, []);
  remarks.doubt(undefined, reason);
  return remarks.report();
}

/** Whether a module is the canister, linked. A fat canister has one for each CPU. */
export function compareWithCanister(candidate: Candidate, slices: Slices): CanisterReport {
  const { image, module, scheme, digest } = candidate;
  const fitting = slices.filter((slice) => isFor(slice, image));
  const canister = fitting.find(({ target }) => target.arch === image.arch) ?? fitting[0];
  const remarks = new Remarks(canister ?? slices[0], []);
  const wanted = canister && schemeOf(canister);
  const linker = linkerOf(image);
  if (!canister) {
    const targets = slices.map(({ target }) => describeTarget(target)).join(' and ');
    remarks.differ(undefined, `it is ${describeTarget(image)}, and the object is ${targets}`);
  } else if (wanted !== undefined && wanted !== scheme) {
    remarks.differ(undefined, `its scheme is ${scheme}, and the object's is ${wanted}`);
  } else if (image.kind === 'object') {
    remarks.doubt(undefined, 'it is not linked yet; give the program or library that is linked from it');
  } else if (!digest || hashedSpans(module).length === 0) {
    remarks.doubt(undefined, 'its hashed ranges are not known');
  } else if (!linker) {
    remarks.doubt(undefined, `the relocations of ${describeTarget(image)} cannot be followed`);
  } else {
    return compareLinked(candidate, canister, linker);
  }
  return remarks.report();
}
