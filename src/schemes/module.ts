import type { AddressRange, Image, SymbolTable } from '../image/image.js';

export type HashName = 'sha1' | 'sha256' | 'sha512';

export interface Finding {
  readonly code: string;
  /** `error`: the self-test cannot pass. `warning`: it may fail, or protects less than it should. */
  readonly severity: 'error' | 'warning' | 'info';
  /** The cause, then the remedy. */
  readonly message: string;
}

/** The evidence for an address. */
export type FoundBy =
  | 'symbol'
  | 'marker'
  | 'section'
  | 'function-code' // What a function with a symbol returns, worked out from its instructions.
  | 'self-test-code' // Through the code that runs the check.
  | 'start-up-code'
  | 'placeholder'
  | 'digest-match' // A candidate, proven by its digest being in the file.
  | 'record'
  | 'linker-map';

export interface Range extends AddressRange {
  readonly name: string;
  readonly startFoundBy: FoundBy;
  readonly endFoundBy: FoundBy;
  /** Variables that the module hashes before anything writes to them. */
  readonly writableByDesign?: boolean;
  /** The module makes execute-only code readable while it hashes it. */
  readonly unlockedForReading?: boolean;
}

/** An HMAC over literal bytes and runs of memory, in order. */
export interface Recipe {
  readonly hash: HashName;
  readonly key: Uint8Array;
  readonly message: readonly (Uint8Array | AddressRange)[];
}

export interface Slot {
  readonly address: bigint;
  /** In bytes of the file: twice the digest's for `hex`. */
  readonly length: number;
  readonly encoding: 'hex' | 'raw';
  readonly foundBy: FoundBy;
}

/** What the running program will compare its digest with. */
export type Expectation =
  | { readonly state: 'digest'; readonly digest: Uint8Array }
  | { readonly state: 'unpatched' }
  /** The slot holds no digest, or the right digest is nowhere in the file. */
  | { readonly state: 'wrong' }
  /** The ranges are not known, but hashed bytes are proven to have changed since the digest was embedded. */
  | { readonly state: 'outdated' }
  | { readonly state: 'unknown' };

/** What a scheme has proven about one module. Whatever it could not prove is absent. */
export interface Module {
  /** The module's version or form, for a person. */
  readonly version?: string | undefined;
  readonly ranges: readonly Range[];
  /** Present when the ranges are certain. */
  readonly recipe?: Recipe | undefined;
  /** Present when it is certain. */
  readonly slot?: Slot | undefined;
  /** Further places that `embed` must write, because the program would prefer them to the slot. */
  readonly shadowSlots?: readonly Slot[];
  readonly expectation: Expectation;
  /** What is missing for a recipe, a slot or an expectation, and how to supply it. */
  readonly missing?: string | undefined;
  /** What only the scheme can tell. The audit adds the rest. */
  readonly findings: readonly Finding[];
  /**
   * Whether a function's name shows it to be part of the module, which the hashed text should then
   * cover. For the audit, which knows no scheme.
   */
  readonly ownsFunction?: (name: string) => boolean;
  /** Every name that `ownsFunction` accepts contains one of these. */
  readonly functionNameFragments?: readonly string[];
}

export interface SchemeOptions {
  /** The image's own symbols, joined by those of its unstripped twin if one was given. */
  readonly symbols: SymbolTable;
  /** The text of a linker map. */
  readonly linkerMap?: string | undefined;
  readonly hash?: HashName | undefined;
}

export interface Scheme {
  find(image: Image, options: SchemeOptions): Module[];
}
