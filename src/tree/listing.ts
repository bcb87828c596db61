import { checkLimit, IncorekitError, malformed, type ErrorCode } from '../io/errors.js';
import type { Reader } from '../io/reader.js';
import type { ByteSource } from '../io/source.js';
import { MAX_NAME_LENGTH, type Content, type Member, type Members } from './formats/member.js';
import type { Allowance } from './limits.js';
import { baseName, type BytePath } from './names.js';
import { HEAD_SIZE, isBinary, sniff, type Kind } from './sniff.js';
import type { Spool } from './spool.js';

/** What the reader of an archive will want from it. Anything else can still be opened, by a second pass. */
export interface Interest {
  /** Whether every binary and archive will be opened. */
  readonly opensAll: boolean;
  /** Whether a file will be opened, whatever it holds. */
  isNeeded(name: BytePath, size: number): boolean;
}

/** What the passes over the archives of one tree share. */
export interface Unpacking {
  readonly allowance: Allowance;
  readonly interest: Interest;
  readonly spool: Spool;
}

/** Plain data, since a long listing is kept in the spool. */
export interface Listed {
  readonly name: BytePath;
  readonly type: Member['type'];
  /** Its place among the members, from 0. */
  readonly ordinal: number;
  readonly isAmbiguous: boolean | undefined;
  readonly target: BytePath | undefined;
  /** Set for a file that is needed, or that may be or hold a binary. */
  kind?: Kind;
  /** Where its bytes are, once they can be read at random. */
  span?: { readonly isSpooled: boolean; readonly start: number; readonly size: number };
  /** Why its bytes cannot be had. */
  problem?: { readonly code: ErrorCode; readonly message: string };
}

/** So many entries stay in memory. */
const BATCH_SIZE = 2048;

/** The members of an archive, from one pass over it. Memory does not grow with those that are of no interest. */
export class Listing {
  /** The last part of every link's target. */
  readonly linkTargets = new Set<BytePath>();
  fileCount = 0;
  /** Why the pass stopped early. */
  failure: IncorekitError | undefined;
  private readonly spooledBatches: { readonly start: number; readonly size: number }[] = [];
  private batch: Listed[] = [];

  constructor(
    private readonly archive: Reader,
    private readonly readMembers: () => Members,
    private readonly unpacking: Unpacking,
    /** A zip's members may share bytes, so even stored ones can add up to far more than the file. */
    private readonly mayOverlap = false,
  ) {
    try {
      let ordinal = 0;
      for (const member of readMembers()) this.add(member, ordinal++);
    } catch (error) {
      if (!(error instanceof IncorekitError)) throw error;
      this.failure = error;
    }
  }

  private add(member: Member, ordinal: number): void {
    const { allowance, spool } = this.unpacking;
    const { name, type, isAmbiguous } = member;
    const target = 'target' in member ? member.target : undefined;
    checkLimit('bytes of a name', Math.max(name.length, target?.length ?? 0), MAX_NAME_LENGTH);
    // Even an empty member takes time.
    allowance.charge(HEAD_SIZE);
    const listed: Listed = { name, type, ordinal, isAmbiguous, target };
    if (target !== undefined) this.linkTargets.add(baseName(target));
    if (type === 'file' || type === 'hard-link') this.fileCount++;
    if (member.type === 'file') this.noteContent(listed, member.open);
    if (this.batch.push(listed) < BATCH_SIZE) return;
    const text = Buffer.from(JSON.stringify(this.batch), 'latin1');
    spool.append(text);
    this.spooledBatches.push({ start: spool.size - text.length, size: text.length });
    this.batch = [];
  }

  private noteContent(listed: Listed, open: () => Content): void {
    const { allowance, interest } = this.unpacking;
    try {
      const content = open();
      const kind = sniff(content.peek, listed.name);
      const isNeeded = interest.isNeeded(listed.name, content.size ?? 0);
      if (kind === 'other' && !isNeeded) return;
      listed.kind = kind;
      if (isNeeded || (interest.opensAll && typeof kind === 'string')) listed.span = this.keep(content, kind);
    } catch (error) {
      if (!(error instanceof IncorekitError) || allowance.isSpent || error.code === 'write-failed')
        throw error;
      listed.kind ??= 'other';
      listed.problem = { code: error.code, message: error.message };
    }
  }

  private keep(content: Content, kind: Kind): NonNullable<Listed['span']> {
    const { allowance, spool } = this.unpacking;
    const isLimited = isBinary(kind) || kind === 'zip';
    if (isLimited) allowance.checkMemberSize(content.size ?? 0);
    const { inPlace } = content;
    if (inPlace) {
      if (this.mayOverlap) allowance.charge(inPlace.size);
      return { isSpooled: false, start: inPlace.base, size: inPlace.size };
    }
    const start = spool.size;
    for (const chunk of content.chunks()) {
      // The stated size may be false.
      if (isLimited) allowance.checkMemberSize(spool.size - start + chunk.length);
      spool.append(chunk);
    }
    return { isSpooled: true, start, size: spool.size - start };
  }

  *entries(): Generator<Listed> {
    for (const { start, size } of this.spooledBatches) {
      yield* JSON.parse(this.unpacking.spool.read(start, size).toString('latin1')) as Listed[];
    }
    yield* this.batch;
  }

  private readAgain({ ordinal, kind = 'other' }: Listed): NonNullable<Listed['span']> {
    let left = ordinal;
    for (const member of this.readMembers()) {
      this.unpacking.allowance.charge(HEAD_SIZE);
      if (left-- === 0 && member.type === 'file') return this.keep(member.open(), kind);
    }
    throw malformed('is no longer in its archive');
  }

  /** Good while the archive and the spool are open. */
  open(file: Listed): ByteSource {
    if (file.problem) throw new IncorekitError(file.problem.code, file.problem.message);
    const { isSpooled, start, size } = (file.span ??= this.readAgain(file));
    const source = isSpooled ? this.unpacking.spool : this.archive.source;
    return {
      size,
      read: (offset, length, scratch) => source.read(start + offset, length, scratch),
      assertUnchanged: () => source.assertUnchanged(),
      close: () => undefined,
    };
  }
}
