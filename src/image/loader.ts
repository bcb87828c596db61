import type { SymbolTable } from './image.js';

/** A function that runs before `main`, or as a library is loaded. The entry point is not among them. */
export interface Initializer {
  /** As a C function pointer holds it: with the Thumb bit, and on ppc64 ELFv1 that of the descriptor. */
  readonly address: bigint;
  /** The table that names it, such as `DT_INIT_ARRAY` or `.ctors`. */
  readonly table: string;
  /** The loader itself reads that table. Otherwise it was known by its shape or its name, and is a lead. */
  readonly certain: boolean;
}

export interface Initializers {
  readonly functions: readonly Initializer[];
  /**
   * Loaded bytes alone show that no table starts any other function. Never so for a static program or a
   * PE image, whose tables only the run-time library's code locates.
   */
  readonly complete: boolean;
}

export interface ImportedName {
  /** As in C. A PE import by ordinal is `#` and the number. */
  readonly name: string;
  /** PE alone ties each name to a library. */
  readonly library?: string;
}

/** What the loader reads of an image. Unlike other names, these cannot change without the program changing. */
export interface LoaderView {
  /** The SONAME, install name or export name of a library. */
  libraryName(): string | undefined;
  neededLibraries(): readonly string[];
  /** The names that other images must supply: all, or those that contain one of the ASCII `fragments`. */
  imports(fragments?: readonly string[]): ImportedName[];
  /** The names that this image supplies. `Image.symbols` has them too, among names that no loader reads. */
  readonly exports: SymbolTable;
  initializers(): Initializers;
  /** A library's own definitions that it has the loader look up, so that another image's may win. Perhaps twice. */
  interposable?(): Iterable<{ readonly name: string; readonly address: bigint }>;
}

/** For an object or a debug file, which no loader takes. */
export const NO_LOADER: LoaderView = {
  libraryName: () => undefined,
  neededLibraries: () => [],
  imports: () => [],
  exports: { find: () => [], all: () => [] },
  initializers: () => ({ functions: [], complete: false }),
};

export function matchesAny(name: string, fragments: readonly string[] | undefined): boolean {
  return fragments?.some((fragment) => name.includes(fragment)) ?? true;
}
