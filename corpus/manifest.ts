import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The committed corpus: `manifest.json` and `bin/`. A `--full` build has the same layout. */
export const CORPUS = fileURLToPath(new URL('.', import.meta.url));

/** Link-time addresses as `0x…`, half-open, as the program reported them. */
export interface CorpusRange {
  readonly name: string;
  readonly start: string;
  readonly end: string;
}

/** One module: a whole file, or a slice of a fat one. Offsets count from the start of the file. */
export interface CorpusModule {
  readonly arch: string;
  /** What the program printed. Null if it computes none, or one that depends on where it is loaded. */
  readonly digest: string | null;
  /** Before any merging. Empty if a reference point is null, truncated or outside every segment. */
  readonly ranges: readonly CorpusRange[];
  /** Null if the file has no bytes for the slot. */
  readonly slotOffset: number | null;
  readonly slotEncoding: 'hex' | 'raw';
  /** Hashed bytes that nothing executes or reads: changing one fails the check and causes no crash. */
  readonly spareOffsets: readonly number[];
}

/**
 * `static` has no C library and `static-libc` has one. `exe` is dynamic at a fixed address.
 * `shared` is a shared object, dylib or DLL.
 */
export type FileType =
  'static' | 'static-libc' | 'static-pie' | 'exe' | 'pie' | 'shared' | 'bundle' | 'object' | 'debug';

/** What the program did when it was run with its digest embedded. */
export type Outcome =
  | 'passes'
  | 'fails'
  | 'crashes'
  | 'fails-when-moved' // It passes at its preferred base only.
  | 'escapes' // It passes even after its cipher's code is changed.
  | 'refused' // The loader rejects its signature.
  | 'not-run';

export interface CorpusEntry {
  /** The path under `bin/`. */
  readonly name: string;
  readonly scheme: 'openssl-fips' | 'boringssl' | 'go';
  readonly format: 'elf' | 'macho' | 'pe';
  /** `aware` has symbols or markers at the text's edges; `probe` reads the program counter. */
  readonly kind: 'aware' | 'probe';
  /** A key of `TARGETS`. For a fat file, that of its first slice. */
  readonly target: string;
  readonly type: FileType;
  /** What the slot holds: its placeholder, the module's digest, or another digest. */
  readonly state: 'unpatched' | 'embedded' | 'stale';
  /** `dynamic`: only the names that a library exports. */
  readonly symbols: 'all' | 'dynamic' | 'none';
  readonly modules: readonly CorpusModule[];
  /** The code of the finding that the file was made to raise. Null for a sound file. */
  readonly finding: string | null;
  readonly outcome: Outcome;
  /** The entry that this one was made from. */
  readonly derivedFrom?: string;
  /** The text of the map that the linker wrote. */
  readonly linkerMap?: string;
  /** The steps that made it, in a folder where `src` is `corpus/src`. */
  readonly command: readonly string[];
  readonly compiler: string;
  readonly runner: string;
}

export function readManifest(folder = CORPUS): CorpusEntry[] {
  return JSON.parse(readFileSync(join(folder, 'manifest.json'), 'utf8')) as CorpusEntry[];
}

let committed: readonly CorpusEntry[] | undefined;

/** The committed entries that have all the given values, such as `{ format: 'pe', finding: null }`. */
export function corpusEntries(wanted: Partial<CorpusEntry> = {}): CorpusEntry[] {
  committed ??= readManifest();
  const keys = Object.keys(wanted) as (keyof CorpusEntry)[];
  return committed.filter((entry) => keys.every((key) => entry[key] === wanted[key]));
}

export function corpusEntry(name: string): CorpusEntry {
  const [entry] = corpusEntries({ name });
  if (!entry) throw new Error(`the corpus has no file named ${name}`);
  return entry;
}

/** The module of a thin file, or of a fat file's slice. */
export function corpusModule(name: string, slice = 0): CorpusModule {
  const module = corpusEntry(name).modules[slice];
  if (!module) throw new Error(`${name} has no module ${slice}`);
  return module;
}
