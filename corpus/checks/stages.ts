import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { withBitFlipped } from '../lib/layout.js';
import { inParallel } from '../lib/process.js';
import { run } from '../lib/runners.js';
import { Transcript } from '../lib/transcript.js';
import { scratchFolder, type Product } from '../lib/workshop.js';
import type { CorpusEntry } from '../manifest.js';
import { canPass, describeStatus, judgeDamaged, judgeOriginal, mayLackProof } from './judge.js';
import type { Job, Tool } from './tool.js';

/** A corpus file, or a changed copy of one, on disk. */
type Copy = Product & Job;

/** No digest can help these, so `embed` must not write one. */
const HOPELESS = ['null-reference-point', 'truncated-reference-point', 'reversed-range', 'unlinked-object'];

/** Puts the tool to work on corpus files, and lets the programs themselves judge the results. */
export class Examination {
  readonly problems: string[] = [];
  readonly counts = { verified: 0, undetermined: 0, embedded: 0, neededSymbols: 0, runs: 0, damaged: 0 };
  private readonly originals: Map<string, Copy>;
  private readonly folder = scratchFolder();

  constructor(
    products: readonly Product[],
    private readonly tool: Tool,
    private readonly processes: number,
  ) {
    this.originals = new Map(products.map((product) => [product.entry.name, this.copy('original', product)]));
  }

  async complete(): Promise<void> {
    const originals = [...this.originals.values()].filter(({ entry }) => entry.type !== 'debug');
    await this.verifyOriginals(originals);
    await this.expectRefusals(originals.filter(({ entry }) => HOPELESS.includes(entry.finding ?? '')));
    const sound = originals.filter(({ entry }) => canPass(entry));
    const ours = await this.embed(sound.filter(({ entry }) => entry.state !== 'embedded'));
    const theirs = sound.filter(({ entry }) => entry.state === 'embedded');
    await this.expectRuns(ours, 'passes');
    await this.expectNoChange(ours);
    const damaged = this.damage(ours);
    await this.expectRuns(damaged, 'fails');
    await this.verifyDamaged([...damaged, ...this.damage(theirs)]);
  }

  private report({ name }: CorpusEntry, problems: Iterable<string>): void {
    for (const problem of problems) this.problems.push(`${name}: ${problem}`);
  }

  private copy(stage: string, { entry, bytes }: Product, options: readonly string[] = []): Copy {
    const path = join(this.folder, stage, entry.name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, bytes, { mode: 0o755 });
    return { entry, bytes, path, options };
  }

  /** An unpatched BoringSSL module does not say which hash it uses. */
  private hashOption({ modules, state }: CorpusEntry): string[] {
    return state === 'unpatched' && modules[0]?.digest?.length === 128 ? ['--hash', 'sha512'] : [];
  }

  private async verifyOriginals(originals: readonly Copy[]): Promise<void> {
    // With the hash given, there is no assumption to report.
    const jobs = originals.map((copy) => {
      const options = this.hashOption(copy.entry);
      return { ...copy, options, entry: options.length > 0 ? { ...copy.entry, finding: null } : copy.entry };
    });
    for (const [{ entry }, report] of await this.tool.run('verify', jobs)) {
      this.counts.verified++;
      if (report.status === 'undetermined' && canPass(entry)) this.counts.undetermined++;
      this.report(entry, judgeOriginal(entry, report));
    }
  }

  private async expectRefusals(hopeless: readonly Copy[]): Promise<void> {
    const copies = hopeless.map((each) => this.copy('refused', each));
    for (const [{ entry, bytes, path }] of await this.tool.run('embed', copies)) {
      if (!readFileSync(path).equals(bytes)) this.report(entry, ['embed changed a file that cannot pass']);
    }
  }

  /** Embeds in copies. Where a stripped file lacks proof, its unstripped twin has to supply it. */
  private async embed(files: readonly Copy[]): Promise<Copy[]> {
    const results: Copy[] = [];
    let jobs = files.map((each) => this.copy('embedded', each, this.hashOption(each.entry)));
    while (jobs.length > 0) {
      const reports = await this.tool.run('embed', jobs);
      jobs = [];
      for (const [job, report] of reports) {
        const { entry, options } = job;
        const bytes = readFileSync(job.path);
        const twin = this.originals.get(entry.derivedFrom ?? '');
        if (report.written) {
          results.push({ ...job, bytes });
        } else if (!bytes.equals(job.bytes)) {
          this.report(entry, ['embed refused, but changed the file']);
        } else if (twin && mayLackProof(entry) && !options.includes('--symbols')) {
          this.counts.neededSymbols++;
          jobs.push({ ...job, options: [...options, '--symbols', twin.path] });
        } else {
          this.report(entry, [`embed ${options.join(' ')} refused: ${describeStatus(report)}`]);
        }
      }
    }
    this.counts.embedded = results.length;
    return results;
  }

  /** A second embed has nothing to do, and the first matches the linker's own result, checksum and all. */
  private async expectNoChange(embedded: readonly Copy[]): Promise<void> {
    const jobs = embedded.filter(({ options }) => !options.includes('--symbols'));
    for (const [{ entry, bytes, path }] of await this.tool.run('embed', jobs)) {
      if (!readFileSync(path).equals(bytes)) this.report(entry, ['a second embed changed the file']);
      const twin = this.originals.get(`${entry.name}.embedded`);
      // A Mach-O UUID is a hash of the content, so it differs in the second link.
      const hasUuid = entry.format === 'macho' && !entry.command.some((step) => step.includes('-no_uuid'));
      if (twin && !hasUuid && !twin.bytes.equals(bytes))
        this.report(entry, ['differs from its embedded twin']);
    }
  }

  /** A copy for each spare byte of each module, with one bit changed. */
  private damage(files: readonly Copy[]): (Copy & { slice: number })[] {
    return files.flatMap(({ entry, bytes }) =>
      entry.modules.flatMap(({ spareOffsets }, slice) => {
        if (spareOffsets.length === 0) this.report(entry, ['has no spare byte to change']);
        return spareOffsets.map((offset) => ({
          ...this.copy(`damaged-${offset}`, { entry, bytes: withBitFlipped(bytes, offset) }),
          slice,
        }));
      }),
    );
  }

  private async expectRuns(
    files: readonly (Copy & { slice?: number })[],
    expected: 'passes' | 'fails',
  ): Promise<void> {
    await inParallel(files, this.processes, async ({ entry, path, slice: only }) => {
      for (const slice of only === undefined ? entry.modules.keys() : [only]) {
        // A damaged file's signature is stale too, but its own check is what has to catch the change.
        const finished = await run(path, entry, { slice, ignoreSignature: expected === 'fails' });
        this.counts.runs++;
        if (new Transcript(finished).outcome !== expected) {
          this.report(entry, [`AFTER EMBED expected "${expected}", but got ${JSON.stringify(finished)}`]);
        }
      }
    });
  }

  private async verifyDamaged(damaged: readonly Copy[]): Promise<void> {
    for (const [{ entry }, report] of await this.tool.run('verify', damaged)) {
      this.counts.damaged++;
      this.report(entry, judgeDamaged(entry, report));
    }
  }
}
