/** What a report says of a module in a process or a core dump. Addresses are those of the process. */

/** Where a run of the examined bytes was taken from. */
export interface MemoryOrigin {
  readonly address: string;
  readonly length: number;
  /**
   * `file`: a dump omits them as unchanged. `file-initial`: variables, which the check hashes before they
   * are set. `nowhere`: they could not be had.
   */
  readonly from: 'memory' | 'file' | 'file-initial' | 'nowhere';
}

/** A place where memory differs from the file. */
export interface MemoryChange {
  /** `jump`: it leaves the module. `slot`: the stored digest. `other`: not shown to be any of the rest. */
  readonly kind: 'breakpoint' | 'jump' | 'relocation' | 'slot' | 'other';
  readonly address: string;
  /** As the file's symbols and the module's ranges count. */
  readonly linkAddress: string;
  readonly length: number;
  /** `name+0x10`. */
  readonly symbol: string | null;
  /** The first few bytes, in hex. */
  readonly inFile: string;
  readonly inMemory: string;
  /** Where a jump leads, and the file that is mapped there. */
  readonly target?: { readonly address: string; readonly path: string | null };
}

export interface MemoryReport {
  readonly source: 'process' | 'core-dump';
  /** The name under which the process mapped the module's file; null in anonymous memory. */
  readonly path: string | null;
  /** That name no longer led to the file. */
  readonly deleted: boolean;
  /** Where its ELF header is. */
  readonly address: string;
  /** What the module's own check hashes. For `file`, the status and the digests are those of the file. */
  readonly hashes: 'memory' | 'file';
  /** What memory was compared with; null if the file could not be had. */
  readonly file: {
    readonly path: string;
    /** `mapping`: it is the very file that is mapped. */
    readonly provenBy: 'mapping' | 'build-id';
    readonly status: 'valid' | 'mismatch' | 'unpatched' | 'undetermined';
    readonly computed: string | null;
  } | null;
  /** Whether the self-test's start-up code has run. Most schemes leave no trace of it. */
  readonly startUp: 'run' | 'not-run' | 'unknown';
  readonly origins: readonly MemoryOrigin[];
  readonly changeCount: number;
  /** In address order, and at most 100. */
  readonly changes: readonly MemoryChange[];
}
