import type { Edit } from '../io/edits.js';
import type { Layout, Reader } from '../io/reader.js';
import type { LoaderView } from './loader.js';

/** `raw`: a kernel in no other format, which a side file covers. */
export type Format = 'elf' | 'macho' | 'pe' | 'ticoff' | 'raw';

/** An instruction set. Word size and byte order are in the image's layout. */
export type Cpu =
  'x86' | 'x86_64' | 'arm' | 'aarch64' | 'ppc' | 'mips' | 'sparc' | 's390' | 'riscv' | 'ia64' | 'other';

/** Link-time addresses, half-open. */
export interface AddressRange {
  readonly start: bigint;
  readonly end: bigint;
}

/** Memory that the loader maps. Past `fileSize` it is zero. */
export interface Segment extends AddressRange {
  readonly name: string;
  /** From the start of the image's reader. */
  readonly offset: number;
  readonly fileSize: number;
  readonly readable: boolean;
  readonly writable: boolean;
  readonly executable: boolean;
}

/** A named part of the loaded image. Sections that are not loaded are left out. */
export interface Section extends AddressRange {
  /** `.text`, `fipstx`, or `__TEXT,__text`. */
  readonly name: string;
  /** False also for what only the loader writes, to relocate it. */
  readonly writable: boolean;
  readonly executable: boolean;
  /** In Mach-O: the offset that its header claims, which the loader ignores. */
  readonly offset?: number;
}

/** A defined symbol. */
export interface ImageSymbol {
  /** As in C: without the underscore that Mach-O and i386 COFF add. */
  readonly name: string;
  /** Without the Thumb bit. On ppc64 ELFv1 a function's address is that of its descriptor. */
  readonly address: bigint;
  /** 0 where the format gives none. */
  readonly size: number;
  readonly kind: 'function' | 'object' | 'other';
  readonly thumb: boolean;
  readonly local: boolean;
}

export interface SymbolTable {
  /**
   * Every symbol whose name contains one of the ASCII `fragments`, once for each name and address.
   * It makes strings only of the names that match, so ask for all that you need in one call.
   * Those that lie in `unwanted` may be left out.
   */
  find(fragments: readonly string[], unwanted?: AddressRange): ImageSymbol[];
  /**
   * Every defined symbol, or those at addresses `within` a few ranges, in no order and perhaps twice.
   * Slow when they are many: for explanations.
   */
  all(within?: readonly AddressRange[]): Iterable<ImageSymbol>;
}

/** Bytes that the loader (in an object file, the linker) rewrites. */
export interface Relocation {
  readonly address: bigint;
  readonly size: number;
  /** The format's own name for it, such as `R_X86_64_RELATIVE` or `chained rebase`. */
  readonly type: string;
  /** Whether the bytes become an address in this image, one in another, or something else. */
  readonly kind: 'internal' | 'import' | 'other';
  /** For `internal`: the link-time address that is stored, whatever the file holds in place. */
  readonly target?: bigint;
  readonly symbol?: string;
  /** In ELF: the address of a defined symbol plus the addend, whatever the type makes of that. */
  readonly refersTo?: bigint;
  /** For an indirect function of this image: the code that chooses what is stored. */
  readonly resolver?: bigint;
  /**
   * Set unless the loader stores a value on every start. `moved`: it adds the distance from the preferred base.
   * `some-systems`: it depends on the CPU or the process. `start-up`: the image's own code does it.
   */
  readonly when?: 'moved' | 'some-systems' | 'start-up';
}

export interface Placement {
  /** The address of the image's first byte when it is not moved. */
  readonly base: bigint;
  /** `maybe`: only when the base is taken. `always`: position-independent, or marked for ASLR. */
  readonly moves: 'never' | 'maybe' | 'always';
}

export interface Signature {
  readonly kind: 'ad-hoc' | 'certificate';
  /** Set unless it is the usual signature of its format. */
  readonly form?: 'kernel module' | 'strong name';
  /**
   * Whether the signed hashes still match the file; `undefined` if it takes the signer's key to tell. Says
   * nothing of the signer. Reads the whole image.
   */
  isCurrent(): boolean | undefined;
}

/** One loadable image: a whole file, or a slice of a fat one. */
export interface Image {
  readonly format: Format;
  /** The name that reports show and `--arch` takes: `x86_64`, `armv7s`, `ppc64le`. */
  readonly arch: string;
  readonly cpu: Cpu;
  readonly layout: Layout;
  /** An ELF or COFF object has no addresses, so its file offsets serve as them. */
  readonly kind: 'executable' | 'library' | 'object';
  readonly reader: Reader;
  /** In address order. */
  readonly segments: readonly Segment[];
  readonly sections: readonly Section[];
  /** Those that are left out because the loader's tables contradict them. Only for saying so. */
  readonly refutedSections?: readonly Section[];
  /** Writable memory that the loader makes read-only once it has relocated it. */
  readonly relro?: AddressRange | undefined;
  /** Where the notes end that follow an ELF file's headers. Code may come next, in the same segment. */
  readonly notesEnd?: bigint | undefined;
  readonly placement: Placement;
  readonly entryPoint: bigint | undefined;
  /** A pointer to a function points at its entry point and TOC pointer (ppc64 ELFv1). */
  readonly usesFunctionDescriptors: boolean;
  /** Spans that the file stores encrypted, so that its bytes are not those in memory. */
  readonly encrypted: readonly AddressRange[];
  /** A debug file or dSYM: it has a build's addresses and symbols, but none of its bytes. */
  readonly debugOnly: boolean;
  /** All names, most of which no loader reads: they are leads. */
  readonly symbols: SymbolTable;
  readonly loader: LoaderView;
  /** What is wrong with the tables that no loader reads, as far as they have been read. It was left out. */
  damage(): readonly string[];
  /** Where BOLT put the code that it rewrote after the link; `undefined` if it did not. */
  rewrittenCode?(): readonly AddressRange[] | undefined;
  /** The GNU build ID, Mach-O UUID or CodeView GUID and age, in hex. */
  buildId(): string | undefined;
  /**
   * Decoded anew, and lazily, on each call. Includes implicit ones, such as the MIPS GOT's. With
   * `within`, only those that touch one of these few ranges, which is many times faster.
   */
  relocations(within?: readonly AddressRange[]): Iterable<Relocation>;
  signature(): Signature | undefined;
  /**
   * The further edits that keep the container right after `edits`: ad-hoc page hashes, a checksum.
   * All offsets count from the start of the file. It computes them from the content, so it also
   * completes a patch that was cut short; edits that change nothing may be included.
   */
  followUpEdits(edits: readonly Edit[]): Edit[];
  /** The edits that make an object's undefined symbol stand for a section, if there is such a symbol. */
  defineSymbol?(name: string, section: Section): Edit[] | undefined;
}
