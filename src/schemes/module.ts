import type { AddressRange, Image, SymbolTable } from '../image/image.js';
import type { Edit } from '../io/edits.js';
import type { Place } from '../tree/tree.js';

export type HashName = 'sha1' | 'sha224' | 'sha256' | 'sha384' | 'sha512';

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
  | 'linker-map'
  | 'header' // The container's own headers.
  | 'whole-file';

export interface Range extends AddressRange {
  readonly name: string;
  readonly startFoundBy: FoundBy;
  readonly endFoundBy: FoundBy;
  /** Variables that the module hashes before anything writes to them. */
  readonly writableByDesign?: boolean;
  /** The module makes execute-only code readable while it hashes it. */
  readonly unlockedForReading?: boolean;
}

/** Bytes of the file as it is stored, counted from its start, in a fat file too. */
export interface FileSpan {
  readonly offset: number;
  readonly length: number;
}

/** What a check reads from the file, not from memory. No relocation can affect it. */
export interface FileRange extends FileSpan {
  readonly name: string;
  readonly foundBy: FoundBy;
}

export type MessagePart = Uint8Array | AddressRange | FileSpan;

/** An HMAC over literal bytes, runs of memory and spans of the file, in order. */
export interface Recipe {
  readonly hash: HashName;
  /** `undefined` for a plain hash, which a signature then covers. */
  readonly key: Uint8Array | undefined;
  readonly message: readonly MessagePart[];
}

interface SlotForm {
  /** In bytes of the file: twice the digest's for `hex`. */
  readonly length: number;
  readonly encoding: 'hex' | 'raw';
  /** Hex digits are written in upper case. */
  readonly upperCase?: boolean;
  readonly foundBy: FoundBy;
}

export interface Slot extends SlotForm {
  readonly address: bigint;
}

/** A slot that the check reads from the file, and that may not be loaded at all. */
export interface FileSlot extends SlotForm {
  readonly offset: number;
}

/** Another file that holds the stored value. */
export interface SideFile {
  readonly place: Pick<Place, 'tree' | 'path'>;
  readonly exists: boolean;
}

/** Another file that the module's check hashes, and fails with. */
export interface CoveredFile {
  /** As reports show it. */
  readonly path: string;
  readonly status: 'valid' | 'mismatch' | 'unpatched' | 'undetermined';
  readonly computed: string | null;
  readonly embedded: string | null;
}

/** What `embed` has to write besides the slots. */
export interface Writes {
  /** They come before the slots, and the recipe already counts them as made. */
  readonly edits?: readonly Edit[];
  readonly sideFiles?: readonly (SideFile & { readonly content: Uint8Array })[];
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
  readonly fileRanges?: readonly FileRange[];
  /** Present when the ranges are certain. */
  readonly recipe?: Recipe | undefined;
  /** Present when it is certain. */
  readonly slot?: Slot | undefined;
  readonly fileSlot?: FileSlot | undefined;
  /** The variable into which start-up code decodes the slot, and with which the check then compares. */
  readonly runTimeCopy?: AddressRange | undefined;
  readonly sideFile?: SideFile | undefined;
  readonly covers?: readonly CoveredFile[];
  /** For a module that takes more to seal than a digest in its slot. `copy` is where `--output` puts the file. */
  readonly writes?: ((digest: Buffer, copy?: Place) => Writes) | undefined;
  /** Why `embed` cannot finish the job, although the digest is known. */
  readonly unsealable?: string | undefined;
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
  /** `undefined` for bytes in memory, which have no neighbours. It may touch the disk, so ask late. */
  readonly place: () => Place | undefined;
  /** The `fipsmodule.cnf` that the user named, which need not exist yet. */
  readonly config?: SideFile | undefined;
}

export interface Scheme {
  /** Its check covers the file and not a slice, so a fat file has one module. */
  readonly coversWholeFile?: boolean;
  /** Cheap, and never false for an image with a module. The rest of a scheme is loaded only if it is true. */
  mayHold(image: Image, options: SchemeOptions): boolean;
  find(image: Image, options: SchemeOptions): Module[];
}
