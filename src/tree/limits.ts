import { IncorekitError } from '../io/errors.js';
import type { Chunks } from './stream.js';

export interface ArchiveLimits {
  /** How many archives deep to look. 0 opens none. Default: 5. */
  readonly maxDepth: number;
  /** The most bytes of one binary or zip that is taken out of an archive. Default: 1 GiB. */
  readonly maxMemberSize: number;
  /** The most bytes unpacked for one archive on disk, with all that is nested in it. Default: 16 GiB. */
  readonly maxUnpacked: number;
}

const GIB = 1024 ** 3;

export const DEFAULT_LIMITS: ArchiveLimits = { maxDepth: 5, maxMemberSize: GIB, maxUnpacked: 16 * GIB };

/** The limits of one archive on disk, which all that is nested in it shares. */
export class Allowance {
  private unpacked = 0;

  constructor(
    private readonly limits: ArchiveLimits,
    /** What to do about a limit, for a command that has no option for it. */
    private readonly remedy?: string,
  ) {}

  get spent(): number {
    return this.unpacked;
  }

  get isSpent(): boolean {
    return this.unpacked > this.limits.maxUnpacked;
  }

  private refusal(cause: string, option: string): IncorekitError {
    return new IncorekitError('limit-exceeded', `${cause}; ${this.remedy ?? `raise ${option} to scan it`}`);
  }

  charge(bytes: number): void {
    this.unpacked += bytes;
    if (!this.isSpent) return;
    const cause = `unpacks to more than ${this.limits.maxUnpacked} bytes, so the rest was left out`;
    throw this.refusal(cause, '--max-unpacked');
  }

  *charged(chunks: Iterable<Buffer>): Chunks {
    for (const chunk of chunks) {
      this.charge(chunk.length);
      yield chunk;
    }
  }

  checkDepth(depth: number): void {
    const { maxDepth } = this.limits;
    if (depth > maxDepth)
      throw this.refusal(`is an archive nested more than ${maxDepth} deep`, '--max-depth');
  }

  checkMemberSize(size: number): void {
    const { maxMemberSize } = this.limits;
    if (size > maxMemberSize)
      throw this.refusal(`is larger than ${maxMemberSize} bytes`, '--max-member-size');
  }
}
