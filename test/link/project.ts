import { createHmac } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { corpusModule } from '../../corpus/manifest.js';
import { ROOT, tempFolder } from '../support/files.js';
import { jsonLines, programPath, runTool } from '../support/run.js';

/** What one call of the mock tool does. */
export interface Step {
  copy?: string;
  to?: string;
  print?: string;
  status?: number;
  raise?: string;
  signalParent?: string;
}

export interface Call {
  role: string;
  args: string[];
  /** The response files and archives among the arguments, as they were then. */
  files: Record<string, string>;
}

export function mock(role: string): string {
  return `"${process.execPath}" "${join(ROOT, 'test/link/mock-tool.cjs')}" ${role}`;
}

const INHERITED = { CC: undefined, FIPS_SIG: undefined, STRIP: undefined, FIPSLD_LIBCRYPTO: undefined };

/** A build folder with a module in `lib`, whose tools are mocks. */
export class Project {
  readonly folder = join(tempFolder(), 'my project');
  /** The temporary folder of what runs here. */
  readonly scratch = tempFolder();
  calls: Call[] = [];

  constructor() {
    this.addModule('lib');
  }

  path(name: string): string {
    return join(this.folder, name);
  }

  has(name: string): boolean {
    return existsSync(this.path(name));
  }

  write(name: string, content: string | Uint8Array): void {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(this.path(name), content);
  }

  addModule(folder: string): void {
    for (const name of ['fipscanister.o', 'fipscanister.lib', 'fips_premain.c']) {
      const path = join(folder, name);
      const value = createHmac('sha1', 'etaonrishdlcupfm').update(path).digest('hex');
      this.write(path, path);
      this.write(`${path}.sha1`, `HMAC-SHA1(${basename(path)})= ${value}\n`);
    }
  }

  /** What `output` holds in the place where the corpus file `like` has its slot. */
  slotOf(output: string, like: string): string {
    const offset = corpusModule(like).slotOffset!;
    return readFileSync(this.path(output)).toString('latin1', offset, offset + 40);
  }

  run(program: string, args: string[], steps: Record<string, Step[]>, env: NodeJS.ProcessEnv) {
    this.write('calls', '');
    const mocks = { MOCK_LOG: this.path('calls'), MOCK_STEPS: JSON.stringify(steps), TMPDIR: this.scratch };
    const script = program.includes('/') ? this.path(program) : programPath(program);
    const outcome = runTool(process.execPath, [script, ...args], {
      cwd: this.folder,
      env: { ...INHERITED, ...mocks, ...env },
    });
    this.calls = jsonLines(readFileSync(this.path('calls'), 'utf8'));
    return outcome;
  }
}
