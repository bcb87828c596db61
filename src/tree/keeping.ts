import type { Content } from './formats/member.js';
import type { Allowance } from './limits.js';
import type { BytePath } from './names.js';
import { isBinary, type Kind } from './sniff.js';
import type { Spool } from './spool.js';

/** What the reader of an archive will want from it. Anything else can still be opened, by a second pass. */
export interface Interest {
  /** Whether every binary and archive will be opened. */
  readonly opensAll: boolean;
  /** Whether a file will be opened, whatever it holds. */
  isNeeded(name: BytePath, size: number): boolean;
  /** Looks at a large ELF file as it passes. Returns a note in its place if it is unlikely to be opened. */
  readonly dismiss?: ((bytes: Buffer) => string | undefined) | undefined;
}

/** What the passes over the archives of one tree share. */
export interface Unpacking {
  readonly allowance: Allowance;
  readonly interest: Interest;
  readonly spool: Spool;
}

/** Where a member's bytes can be read at random: in the archive itself, or in the spool. */
export interface Span {
  readonly isSpooled: boolean;
  readonly start: number;
  readonly size: number;
}

/** The programs that have a side file are mostly smaller, and a second pass for one costs more than to keep all. */
const LEAST_DISMISSED = 1024 * 1024;
const MOST_DISMISSED = 32 * 1024 * 1024;

/** Its pages count as memory only once they are written. */
let passing: Buffer | undefined;

export function keep(content: Content, kind: Kind, { allowance, spool }: Unpacking): Span {
  const isLimited = isBinary(kind) || kind === 'zip';
  if (isLimited) allowance.checkMemberSize(content.size ?? 0);
  const { inPlace } = content;
  if (inPlace) return { isSpooled: false, start: inPlace.base, size: inPlace.size };
  const start = spool.size;
  for (const chunk of content.chunks()) {
    // A compressed file states no size.
    if (isLimited) allowance.checkMemberSize(spool.size - start + chunk.length);
    spool.append(chunk);
  }
  return { isSpooled: true, start, size: spool.size - start };
}

/** Most of an image's bytes are in large binaries with no module, which then need no room on disk. */
export function keepOrDismiss(
  content: Content,
  kind: Kind,
  unpacking: Unpacking,
): { span: Span } | { note: string } {
  const { dismiss } = unpacking.interest;
  const { size = 0, inPlace } = content;
  if (!dismiss || kind !== 'elf' || inPlace || size < LEAST_DISMISSED || size > MOST_DISMISSED) {
    return { span: keep(content, kind, unpacking) };
  }
  unpacking.allowance.checkMemberSize(size);
  const bytes = (passing ??= Buffer.allocUnsafeSlow(MOST_DISMISSED)).subarray(0, size);
  let filled = 0;
  for (const chunk of content.chunks()) filled += chunk.copy(bytes, filled);
  const note = dismiss(bytes);
  if (note !== undefined) return { note };
  unpacking.spool.append(bytes);
  return { span: { isSpooled: true, start: unpacking.spool.size - size, size } };
}
