import type { AddressRange } from '../image/image.js';
import { contains } from '../image/memory.js';
import { hex } from '../io/errors.js';
import type { Canister, Spot } from './canister.js';
import type { CanisterRemark, CanisterReport } from './report.js';

/** A byte of the object, with its address in the file. */
export interface Place extends Spot {
  readonly address: bigint;
}

/** Neither a spot nor an address: the whole module. */
type Where = Place | { readonly address: bigint } | undefined;

interface Remark {
  readonly where: Where;
  readonly message: string;
  readonly isContent?: boolean;
}

const MAX_LISTED = 100;

/** What a comparison has found wrong, and what it could not decide. */
export class Remarks {
  private readonly differences: Remark[] = [];
  private readonly undecided: Remark[] = [];

  constructor(
    private readonly canister: Canister,
    private readonly hashed: readonly AddressRange[],
  ) {}

  differ(where: Where, message: string): void {
    this.differences.push({ where, message });
  }

  /** Listed first: code that has grown also moves the targets of many references. */
  differInContent(where: Where, message: string): void {
    this.differences.push({ where, message, isContent: true });
  }

  doubt(where: Where, message: string): void {
    this.undecided.push({ where, message });
  }

  private isHashed(where: Where): boolean {
    return !where || this.hashed.some((span) => contains(span, where.address));
  }

  private describe({ where, message }: Remark): CanisterRemark {
    const enclosing = where && 'part' in where ? this.canister.enclosing(where) : undefined;
    return {
      symbol: enclosing?.name ?? null,
      offset: enclosing?.offset ?? 0,
      address: where ? hex(where.address) : null,
      hashed: this.isHashed(where),
      message,
    };
  }

  private list(remarks: readonly Remark[]): CanisterRemark[] {
    return remarks
      .map((remark) => ({
        remark,
        rank: (this.isHashed(remark.where) ? 0 : 2) + (remark.isContent ? 0 : 1),
        address: remark.where?.address ?? -1n,
      }))
      .sort((a, b) => a.rank - b.rank || Number(a.address - b.address))
      .slice(0, MAX_LISTED)
      .map(({ remark }) => this.describe(remark));
  }

  report(totals: Partial<Pick<CanisterReport, 'bytes' | 'relocations' | 'unnamed'>> = {}): CanisterReport {
    const { differences, undecided } = this;
    return {
      status: differences.length > 0 ? 'different' : undecided.length > 0 ? 'undetermined' : 'match',
      bytes: 0,
      relocations: 0,
      unnamed: [],
      ...totals,
      differenceCount: differences.length,
      differences: this.list(differences),
      undecidedCount: undecided.length,
      undecided: this.list(undecided),
    };
  }
}
