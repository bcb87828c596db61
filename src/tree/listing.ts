import { checkLimit, IncorekitError, malformed, type ErrorCode } from '../io/errors.js';
import type { Reader } from '../io/reader.js';
import type { ByteSource } from '../io/source.js';
import { sliceOf } from './extent.js';
import { MAX_NAME_LENGTH, type Content, type Member, type Members } from './formats/member.js';
import { keep, keepOrDismiss, type Span, type Unpacking } from './keeping.js';
import { baseName, type BytePath } from './names.js';
import { HEAD_SIZE, sniff, type Kind } from './sniff.js';

interface Failure {
  readonly code: ErrorCode;
  readonly message: string;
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
  span?: Span;
  /** What `Interest.dismiss` said of it. */
  note?: string;
  /** Why its bytes cannot be had. */
  problem?: Failure;
}

export interface Archive {
  readonly reader: Reader;
  /** A zip's members may share bytes, so even stored ones can add up to far more than the file. */
  readonly mayOverlap?: boolean;
  /** The listings of all of an image's layers are held at once, so none keeps entries in memory. */
  readonly isLayer?: boolean;
  members(): Members;
}

/** What a pass found. Plain data, so that it can leave a thread along with its spool. */
export interface Contents {
  /** The last part of every link's target. */
  readonly linkTargets: Set<BytePath>;
  readonly spooledBatches: { readonly start: number; readonly size: number }[];
  batch: Listed[];
  fileCount: number;
  /** Why the pass stopped early. */
  failure?: Failure;
}

/** So many entries stay in memory. */
const BATCH_SIZE = 2048;
/** A second pass for one file also takes those up to this size that links lead to, so that there is no third. */
const MAX_LINKED_SIZE = 64 * 1024;

function errorOf({ code, message }: Failure): IncorekitError {
  return new IncorekitError(code, message);
}

function noteContent(
  listed: Listed,
  open: () => Content,
  { mayOverlap }: Archive,
  unpacking: Unpacking,
): void {
  const { allowance, interest } = unpacking;
  try {
    const content = open();
    const kind = sniff(content.peek, listed.name);
    const isNeeded = interest.isNeeded(listed.name, content.size ?? 0);
    if (kind === 'other' && !isNeeded) return;
    listed.kind = kind;
    if (isNeeded) listed.span = keep(content, kind, unpacking);
    else if (interest.opensAll && typeof kind === 'string')
      Object.assign(listed, keepOrDismiss(content, kind, unpacking));
    if (mayOverlap && listed.span?.isSpooled === false) allowance.charge(listed.span.size);
  } catch (error) {
    if (!(error instanceof IncorekitError) || allowance.isSpent || error.code === 'write-failed') throw error;
    listed.kind ??= 'other';
    listed.problem = { code: error.code, message: error.message };
  }
}

function spoolBatch(contents: Contents, spool: Unpacking['spool']): void {
  const text = Buffer.from(JSON.stringify(contents.batch), 'latin1');
  spool.append(text);
  contents.spooledBatches.push({ start: spool.size - text.length, size: text.length });
  contents.batch = [];
}

/** One pass over an archive. Memory does not grow with the members that are of no interest. */
export function readContents(archive: Archive, unpacking: Unpacking): Contents {
  const { allowance, spool } = unpacking;
  const contents: Contents = { linkTargets: new Set(), spooledBatches: [], batch: [], fileCount: 0 };
  let ordinal = 0;
  try {
    for (const member of archive.members()) {
      const { name, type, isAmbiguous } = member;
      const target = 'target' in member ? member.target : undefined;
      checkLimit('bytes of a name', Math.max(name.length, target?.length ?? 0), MAX_NAME_LENGTH);
      // Even an empty member takes time.
      allowance.charge(HEAD_SIZE);
      const listed: Listed = { name, type, ordinal: ordinal++, isAmbiguous, target };
      if (target !== undefined) contents.linkTargets.add(baseName(target));
      if (type === 'file' || type === 'hard-link') contents.fileCount++;
      if (member.type === 'file') noteContent(listed, member.open, archive, unpacking);
      if (contents.batch.push(listed) === BATCH_SIZE) spoolBatch(contents, spool);
    }
    if (archive.isLayer) spoolBatch(contents, spool);
  } catch (error) {
    if (!(error instanceof IncorekitError)) throw error;
    contents.failure = { code: error.code, message: error.message };
  }
  return contents;
}

/** The members of an archive, and their bytes. Good while the archive and the spool are open. */
export class Listing {
  /** What later passes have kept, by ordinal. */
  private readonly fetched = new Map<number, Span>();

  constructor(
    private readonly archive: Archive,
    private readonly unpacking: Unpacking,
    readonly contents: Readonly<Contents> = readContents(archive, unpacking),
  ) {}

  /** @throws IncorekitError if the pass stopped early. */
  assertWhole(): void {
    if (this.contents.failure) throw errorOf(this.contents.failure);
  }

  *entries(): Generator<Listed> {
    for (const { start, size } of this.contents.spooledBatches) {
      yield* JSON.parse(this.unpacking.spool.read(start, size).toString('latin1')) as Listed[];
    }
    yield* this.contents.batch;
  }

  private spanOf(file: Listed): Span | undefined {
    return file.span ?? this.fetched.get(file.ordinal);
  }

  /** Makes files that were not kept ready to be opened, all in one more pass. */
  fetch(files: readonly Listed[], withLinked = false): void {
    const wanted = new Map(files.filter((file) => !this.spanOf(file)).map((file) => [file.ordinal, file]));
    if (wanted.size === 0) return;
    const { linkTargets, failure } = this.contents;
    let ordinal = -1;
    for (const member of this.archive.members()) {
      this.unpacking.allowance.charge(HEAD_SIZE);
      const file = wanted.get(++ordinal);
      if (member.type !== 'file') continue;
      if (file) this.fetched.set(ordinal, keep(member.open(), file.kind ?? 'other', this.unpacking));
      else if (withLinked && linkTargets.has(baseName(member.name))) this.keepIfSmall(ordinal, member.open);
      wanted.delete(ordinal);
      if (wanted.size === 0 && (failure || !withLinked)) return;
    }
  }

  private keepIfSmall(ordinal: number, open: () => Content): void {
    try {
      const content = open();
      if ((content.size ?? Infinity) > MAX_LINKED_SIZE || this.fetched.has(ordinal)) return;
      this.fetched.set(ordinal, keep(content, 'other', this.unpacking));
    } catch (error) {
      // Nobody has asked for this one yet.
      if (!(error instanceof IncorekitError)) throw error;
    }
  }

  open(file: Listed): ByteSource {
    if (file.problem) throw errorOf(file.problem);
    if (!this.spanOf(file)) this.fetch([file], file.kind === undefined);
    const span = this.spanOf(file);
    if (!span) throw malformed('is no longer in its archive');
    return sliceOf(span.isSpooled ? this.unpacking.spool : this.archive.reader.source, span.start, span.size);
  }
}
