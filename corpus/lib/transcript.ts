import type { Outcome } from '../manifest.js';
import type { Finished } from './process.js';
import { BAD_SIGNATURE } from './runners.js';

/** What a corpus program printed through `report.h`: lines of a label and hex numbers. */
export class Transcript {
  constructor(readonly finished: Finished) {}

  private get lines(): string[] {
    return this.finished.stdout.split(/\r?\n/);
  }

  /** The numbers of every line with this label. */
  rows(label: string): bigint[][] {
    return this.lines
      .filter((line) => line.startsWith(`${label} `))
      .map((line) => line.split(' ').slice(1))
      .map((words) => words.map((word) => BigInt(`0x${word}`)));
  }

  value(label: string, column = 0): bigint {
    const value = this.rows(label)[0]?.[column];
    if (value === undefined)
      throw new Error(`the run printed no "${label}": ${JSON.stringify(this.finished)}`);
    return value;
  }

  /** From the application's report, or alone on a line as the start-up code prints it. */
  get digest(): string | undefined {
    return /^(?:digest )?([0-9a-f]{40,})\r?$/m.exec(this.finished.stdout)?.[1];
  }

  /** Undefined if the program ended in good order before its check, as an unpatched one does. */
  get outcome(): Outcome | undefined {
    const { status } = this.finished;
    if (status === BAD_SIGNATURE) return 'refused';
    if (status === 0 && this.lines.includes('self-check passed')) return 'passes';
    if (status === 1 && this.lines.includes('self-check failed')) return 'fails';
    return status === 0 || status === 1 ? undefined : 'crashes';
  }

  expect(outcome: Outcome, what: string): void {
    if (this.outcome === outcome) return;
    throw new Error(`${what}: expected "${outcome}", but got ${JSON.stringify(this.finished)}`);
  }
}
