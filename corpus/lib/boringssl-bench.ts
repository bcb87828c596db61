import type { Outcome } from '../manifest.js';
import type { Verdict } from '../scenario.js';
import {
  buildSharedModule,
  buildStaticModule,
  linkApplication,
  MODULE_OBJECT,
  SHORT_PLACEHOLDER,
  type BoringProgram,
} from './boringssl-program.js';
import { offsetOfOnly, overwritten, withBitFlipped } from './layout.js';
import { SPARE_BYTES } from './raw-slot.js';
import { run } from './runners.js';
import { binaryTool } from './toolchains.js';
import { Transcript } from './transcript.js';
import type { Workshop } from './workshop.js';

const X64 = { kind: 'aware', target: 'elf-x64', placeholder: SHORT_PLACEHOLDER } as const;
export const STATIC = { ...X64, name: 'app', form: 'static', type: 'static' } as const;
export const SHARED = { ...X64, name: 'crypto.so', form: 'shared', type: 'shared' } as const;

type Expected = Pick<Verdict, 'statuses' | 'findings' | 'options'>;

/** The steps that the scenarios of BoringSSL's kind share. Each digest comes from a run. */
export class Bench {
  constructor(
    readonly workshop: Workshop,
    readonly program: BoringProgram,
  ) {}

  /** The module's objects, in link order. */
  async compile(): Promise<string[]> {
    const { workshop, program } = this;
    if (program.form === 'shared') return buildSharedModule(workshop, program, program.placeholder);
    await buildStaticModule(workshop, program);
    return [MODULE_OBJECT];
  }

  async link(file: string, objects?: string[]): Promise<void> {
    await linkApplication(this.workshop, { ...this.program, name: file }, objects ?? (await this.compile()));
  }

  async run(file: string): Promise<Transcript> {
    return new Transcript(await run(this.workshop.path(file), this.program));
  }

  edit(file: string, note: string, change: (bytes: Buffer) => Buffer): void {
    this.workshop.write(file, change(this.workshop.read(file)));
    this.workshop.note(`${file}: ${note}`);
  }

  /** Writes a digest over the placeholder, by default the one that the file prints. */
  async seal(file: string, digest?: string): Promise<string> {
    const printed = digest ?? (await this.run(file)).digest;
    if (printed === undefined) throw new Error(`${file} printed no digest`);
    const placeholder = Buffer.from(SHORT_PLACEHOLDER, 'hex');
    this.edit(file, `embed ${printed}`, (bytes) =>
      overwritten(bytes, offsetOfOnly(bytes, placeholder), Buffer.from(printed, 'hex')),
    );
    return printed;
  }

  /** A static module's object with its digest in it. */
  async sealedObject(): Promise<string> {
    await this.link('probe');
    await this.seal(MODULE_OBJECT, (await this.run('probe')).digest);
    return MODULE_OBJECT;
  }

  damage(file: string): void {
    this.edit(file, 'change one hashed bit', (bytes) =>
      withBitFlipped(bytes, offsetOfOnly(bytes, SPARE_BYTES[0] ?? '')),
    );
  }

  async objcopy(...words: string[]): Promise<void> {
    await this.workshop.step(binaryTool(this.program, 'objcopy'), ...words);
  }

  /** Runs the file, which has to end as `outcome`. A module that is `undetermined` need give no digest. */
  async verdict(file: string, outcome: Outcome, expected: Expected): Promise<Verdict> {
    const transcript = await this.run(file);
    transcript.expect(outcome, file);
    const printed = [...transcript.finished.stdout.matchAll(/^digest (\w*)/gm)].map(([, digest]) => digest);
    const digests = expected.statuses.map((status, at) => (status !== 'undetermined' && printed[at]) || null);
    return { file, run: outcome, ...expected, digests };
  }
}
