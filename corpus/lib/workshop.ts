import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { CORPUS, type CorpusEntry } from '../manifest.js';
import { outputOf } from './process.js';

/** A finished file with its manifest entry. */
export interface Product {
  readonly entry: CorpusEntry;
  readonly bytes: Buffer;
}

/** Makes one or more files. It throws if they do not behave as intended when run. */
export interface Case {
  readonly name: string;
  build(workshop: Workshop): Promise<Product[]>;
}

let scratch: string | undefined;

/** A new empty folder, which is removed when this process ends. */
export function scratchFolder(): string {
  if (scratch === undefined) {
    const root = (scratch = mkdtempSync(join(tmpdir(), 'incorekit-corpus-')));
    process.on('exit', () => rmSync(root, { recursive: true, force: true, maxRetries: 3 }));
  }
  return mkdtempSync(join(scratch, 'w'));
}

const quote = (word: string): string => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word}'`);

/** Objects by the command that made them: many cases differ only in how they are linked. */
const objects = new Map<string, Promise<Buffer>>();

/**
 * The folder in which one case is built. Commands use relative paths, with the sources under `src`,
 * so no path of the building machine gets into a binary or the manifest.
 */
export class Workshop {
  readonly folder = scratchFolder();
  private steps: string[] = [];

  constructor() {
    symlinkSync(join(CORPUS, 'src'), this.path('src'));
  }

  path(name: string): string {
    return join(this.folder, name);
  }

  read(name: string): Buffer {
    return readFileSync(this.path(name));
  }

  write(name: string, content: Uint8Array | string): void {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(this.path(name), content, { mode: 0o755 });
  }

  /** Runs a build step, and records it. */
  step(...command: string[]): Promise<string> {
    this.steps.push(command.map(quote).join(' '));
    return outputOf(command, { cwd: this.folder });
  }

  /** Records a step that the build script does itself. */
  note(text: string): void {
    this.steps.push(`# ${text}`);
  }

  /** The steps since the last call. */
  takeSteps(): string[] {
    return this.steps.splice(0);
  }

  /** Compiles sources, given relative to `src`, and returns the objects' names. */
  async compile(compiler: readonly string[], sources: readonly string[]): Promise<string[]> {
    this.steps.push([...compiler, '-c', ...sources.map((source) => `src/${source}`)].map(quote).join(' '));
    const names = [];
    for (const source of sources) {
      const name = source.replace(/^.*\/|\.\w+$/g, '') + '.o';
      const command = [...compiler, '-c', `src/${source}`, '-o', name];
      const key = command.join('\0');
      const object = objects.get(key) ?? outputOf(command, { cwd: this.folder }).then(() => this.read(name));
      objects.set(key, object);
      this.write(name, await object);
      names.push(name);
    }
    return names;
  }
}
