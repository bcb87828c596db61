import { basename, posix } from 'node:path';
import { IncorekitError } from '../../io/errors.js';
import { Reader } from '../../io/reader.js';
import type { ByteSource } from '../../io/source.js';
import { examineBinary } from './binary.js';
import { withClashes, type Claim } from './clash.js';
import { failureReport, type Outcome, type Settings } from './outcome.js';
import { HEAD_SIZE, isBinary, sniff, type Kind } from './sniff.js';
import { spool } from './spool.js';
import {
  decompress,
  peek,
  peekDecompressed,
  readChunks,
  type Chunks,
  type Content,
  type Member,
} from './streams.js';

/** The PE images of one folder of an archive, each with the index of its report if it has one. */
type Neighbours = { readonly claim: Claim; readonly reportIndex: number | undefined }[];

function overLimit(what: string, option: string): IncorekitError {
  return new IncorekitError('limit-exceeded', `${what}; raise ${option} to scan it`);
}

/** The scan of one archive on disk and of all that is nested in it, which share one allowance. */
class Unpacking {
  private unpacked = 0;

  constructor(
    private readonly settings: Settings,
    private readonly outcome: Outcome,
  ) {}

  private charge(bytes: number): void {
    const { maxUnpacked } = this.settings;
    if ((this.unpacked += bytes) <= maxUnpacked) return;
    throw overLimit(`unpacks to more than ${maxUnpacked} bytes, so the rest was left out`, '--max-unpacked');
  }

  private async *charged(chunks: Chunks): Chunks {
    for await (const chunk of chunks) {
      this.charge(chunk.length);
      yield chunk;
    }
  }

  /** The stated size may be false, so the bytes are counted as well. */
  private async *withinMemberLimit({ chunks, size = 0 }: Content): Chunks {
    const { maxMemberSize } = this.settings;
    const check = (bytes: number): void => {
      if (bytes > maxMemberSize)
        throw overLimit(`is larger than ${maxMemberSize} bytes`, '--max-member-size');
    };
    check(size);
    let seen = 0;
    for await (const chunk of chunks) {
      check((seen += chunk.length));
      yield chunk;
    }
  }

  private async withSpooled<T>(content: Content, use: (source: ByteSource) => T | Promise<T>): Promise<T> {
    const source = await spool(this.withinMemberLimit(content));
    try {
      return await use(source);
    } finally {
      source.close();
    }
  }

  /** A zip's members may overlap, so even stored ones can add up to far more than the file. */
  private async *chargedMembers(members: AsyncIterable<Member>): AsyncIterable<Member> {
    for await (const { name, open } of members) {
      const openCharged = async (): Promise<Content> => {
        const content = await open();
        this.charge(Math.max(content.head.length - HEAD_SIZE, 0));
        return { ...content, chunks: this.charged(content.chunks) };
      };
      yield { name, open: openCharged };
    }
  }

  async scanZip(path: string, source: ByteSource, depth: number): Promise<void> {
    const { zipMembers } = await import('./zip.js');
    await this.scanMembers(path, this.chargedMembers(zipMembers(source)), depth);
  }

  async scanTar(path: string, chunks: Chunks, depth: number): Promise<void> {
    const { tarMembers } = await import('./tar.js');
    await this.scanMembers(path, tarMembers(chunks), depth);
  }

  /** A tar.gz is one archive. Any other gzip is an archive with one member. */
  async scanGzip(path: string, chunks: Chunks, depth: number): Promise<void> {
    const bytes = this.charged(decompress(chunks, 'gzip'))[Symbol.asyncIterator]();
    try {
      const content = await peek(bytes);
      const kind = sniff(content.head);
      if (kind === 'tar') await this.scanTar(path, content.chunks, depth);
      else if (kind !== 'other') {
        const name = basename(path).replace(/^.*!|\.gz$/gi, '');
        await this.scanMembers(path, [{ name, open: () => content }], depth);
      }
    } finally {
      await bytes.return?.();
    }
  }

  private async scanMembers(
    archive: string,
    members: AsyncIterable<Member> | Member[],
    depth: number,
  ): Promise<void> {
    const { maxDepth, maxUnpacked } = this.settings;
    if (depth > maxDepth) throw overLimit(`is an archive nested more than ${maxDepth} deep`, '--max-depth');
    const { reports, counts } = this.outcome;
    counts.archives++;
    const folders = new Map<string, Neighbours>();
    try {
      for await (const { name, open } of members) {
        const path = `${archive}!${name}`;
        counts.files++;
        try {
          // Even an empty member takes time.
          this.charge(HEAD_SIZE);
          const index = reports.length;
          const claim = await this.scanMember(path, await open(), depth);
          if (!claim) continue;
          const neighbours = folders.get(posix.dirname(name)) ?? [];
          const reportIndex = reports.length > index ? index : undefined;
          neighbours.push({ claim: { ...claim, name: posix.basename(name) }, reportIndex });
          folders.set(posix.dirname(name), neighbours);
        } catch (error) {
          if (this.unpacked > maxUnpacked) throw error;
          reports.push(failureReport(path, error));
        }
      }
    } finally {
      for (const neighbours of folders.values()) this.addClashes(neighbours);
    }
  }

  private async scanMember(path: string, content: Content, depth: number): Promise<Claim | undefined> {
    const { reports, counts } = this.outcome;
    const kind = sniff(content.head);
    if (isBinary(kind)) {
      const examined = await this.withSpooled(content, (source) =>
        examineBinary(path, source, this.settings),
      );
      if (examined) counts.binaries++;
      if (examined?.report.modules.length) reports.push(examined.report);
      return examined?.claim;
    }
    if (kind === 'zip') await this.withSpooled(content, (source) => this.scanZip(path, source, depth + 1));
    else if (kind === 'tar') await this.scanTar(path, content.chunks, depth + 1);
    else if (kind === 'gzip') await this.scanGzip(path, content.chunks, depth + 1);
    else if (kind === 'other-archive') counts.unopened++;
    return undefined;
  }

  private addClashes(neighbours: Neighbours): void {
    const { reports } = this.outcome;
    const claims = neighbours.map(({ claim }) => claim);
    for (const { claim, reportIndex = -1 } of neighbours) {
      const report = reports[reportIndex];
      if (report) reports[reportIndex] = withClashes(report, claim, claims);
    }
  }
}

/** Adds what an archive on disk holds to `outcome`. What was found before a failure stays there. */
export async function scanArchive(
  path: string,
  source: ByteSource,
  kind: Kind,
  settings: Settings,
  outcome: Outcome,
): Promise<void> {
  const unpacking = new Unpacking(settings, outcome);
  const reader = new Reader(source);
  if (kind === 'zip') await unpacking.scanZip(path, source, 1);
  else if (kind === 'tar') await unpacking.scanTar(path, readChunks(reader), 1);
  else {
    // Most gzip files are manual pages.
    const head = peekDecompressed(reader, 'gzip');
    if (!head || sniff(head) !== 'other') await unpacking.scanGzip(path, readChunks(reader), 1);
  }
  source.assertUnchanged();
}
