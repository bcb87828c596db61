import type { FileReport } from '../../src/analysis/report.js';
import { execute, inParallel } from '../lib/process.js';

/** A file for the tool, with the options that it needs. */
export interface Job {
  readonly path: string;
  readonly options: readonly string[];
}

export type ToolReport = FileReport & { readonly written?: boolean };

const FILES_PER_CALL = 100;

/** The built `incorekit`, called as a user would call it. */
export class Tool {
  constructor(
    private readonly script: string,
    private readonly processes: number,
  ) {}

  /** Returns each job with its report. Jobs with the same options share a call. */
  async run<T extends Job>(command: 'verify' | 'embed', jobs: readonly T[]): Promise<[T, ToolReport][]> {
    const groups = new Map<string, T[]>();
    jobs.forEach((job, index) => {
      const key = [Math.floor(index / FILES_PER_CALL), ...job.options].join();
      groups.set(key, [...(groups.get(key) ?? []), job]);
    });
    const results: [T, ToolReport][] = [];
    await inParallel([...groups.values()], this.processes, async (group) => {
      const args = [command, '--json', ...(group[0]?.options ?? []), ...group.map(({ path }) => path)];
      const { stdout, stderr } = await execute([process.execPath, this.script, ...args]);
      const lines = stdout.split('\n').slice(0, -1);
      const reports = lines.map((line) => JSON.parse(line) as ToolReport);
      for (const job of group) {
        const report = reports.find(({ path }) => path === job.path);
        if (!report) throw new Error(`${command} gave no report for ${job.path}:\n${stderr}`);
        results.push([job, report]);
      }
    });
    return results;
  }
}
