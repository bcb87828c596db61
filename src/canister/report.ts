/** Reports are plain data: `JSON.stringify` of one is what `--json` prints. */

export type CanisterStatus = 'match' | 'different' | 'undetermined';

/** One place that differs from the object, or that could not be decided. */
export interface CanisterRemark {
  /** The object's function or variable there. Null where the file has bytes that the object lacks. */
  readonly symbol: string | null;
  readonly offset: number;
  /** In the file. Null for what concerns the whole module. */
  readonly address: string | null;
  /** False for a part of the object that the hashed code uses, but that is not hashed itself. */
  readonly hashed: boolean;
  readonly message: string;
}

export interface CanisterReport {
  readonly status: CanisterStatus;
  /** How many bytes of the object were found in the file and compared, hashed or not. */
  readonly bytes: number;
  /** How many relocations were followed. */
  readonly relocations: number;
  /** The outside symbols that the file has no name for. Each leads to one place, but that is all that is known. */
  readonly unnamed: readonly string[];
  readonly differenceCount: number;
  /** The first hundred of each, the hashed ones first. */
  readonly differences: readonly CanisterRemark[];
  readonly undecidedCount: number;
  readonly undecided: readonly CanisterRemark[];
}
