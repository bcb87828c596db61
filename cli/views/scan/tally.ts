import type { FileReport, ScanCounts } from '../../../src/index.js';
import { count } from '../../numbers.js';
import { writeDiagnostic } from '../../output.js';
import { isCapableTerminal, styled, type Line } from '../terminal.js';
import { Explanations } from './explanations.js';
import { countStatus, describeStatuses, SchemeTable, type StatusCounts } from './table.js';

const STDERR = 2;
const REDRAW_MS = 100;
const ERASE_LINE = '\r\x1b[K';
/** With wrapping off, a narrow terminal cuts the line, and it can still be erased. */
const [WRAP_OFF, WRAP_ON] = ['\x1b[?7l', '\x1b[?7h'];

/** The running totals of a scan, shown as a progress line and then as a summary. */
export class Tally {
  private counts: ScanCounts = { files: 0, binaries: 0, archives: 0, unopened: 0 };
  private readonly statuses: StatusCounts = new Map();
  private readonly table = new SchemeTable();
  private readonly explanations = new Explanations();
  private modules = 0;
  private flagged = 0;
  private failures = 0;
  private unexamined = 0;
  private readonly showsProgress = isCapableTerminal(STDERR);
  private drawn = false;
  private nextDraw = performance.now() + REDRAW_MS;

  add(report: FileReport): void {
    if (report.error) this.failures++;
    else if (report.unexamined) this.unexamined++;
    this.explanations.add(report);
    for (const module of report.modules) {
      this.modules++;
      countStatus(this.statuses, module.status);
      this.table.add(module);
      if (module.findings.some(({ severity }) => severity !== 'info')) this.flagged++;
    }
  }

  progress(counts: ScanCounts): void {
    this.counts = counts;
    if (!this.showsProgress || performance.now() < this.nextDraw) return;
    const text = `Scanning: ${this.describeCounts()}, ${count(this.modules, 'module')}`;
    writeDiagnostic(`${ERASE_LINE}${WRAP_OFF}${text}${WRAP_ON}`);
    this.drawn = true;
    this.nextDraw = performance.now() + REDRAW_MS;
  }

  /** Call it before anything else is printed. */
  eraseProgress(): void {
    if (this.drawn) writeDiagnostic(ERASE_LINE);
    this.drawn = false;
  }

  private describeCounts(): string {
    const { files, binaries, archives } = this.counts;
    return `${count(files, 'file')} (${count(binaries, 'binary', 'binaries')}, ${count(archives, 'archive')})`;
  }

  summary(): Line[] {
    const { modules, flagged, failures, unexamined } = this;
    const statuses = describeStatuses(this.statuses).map(({ text }) => text);
    const found = modules === 0 ? 'no modules' : `${count(modules, 'module')}: ${statuses.join(', ')}`;
    const gaps = [
      ...(failures ? [`${count(failures, 'path')} could not be read`] : []),
      ...(unexamined ? [`${count(unexamined, 'file')} not examined`] : []),
    ];
    const details = [...this.explanations.lines(), ...(modules > 1 ? [[], ...this.table.lines()] : [])];
    return [
      ...(details.length > 0 ? [...details, []] : []),
      [`Scanned ${[this.describeCounts(), ...gaps].join('; ')}.`],
      [styled('bold', `Found ${found}${flagged ? `; ${flagged} with findings` : ''}.`)],
    ];
  }
}
