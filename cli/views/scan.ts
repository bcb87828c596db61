import type { FileReport, ModuleReport, ModuleStatus, ScanCounts } from '../../src/index.js';
import { count } from '../numbers.js';
import { writeDiagnostic } from '../output.js';
import { isCapableTerminal, SEVERITY_STYLES, STATUS_STYLES, styled, type Line } from './terminal.js';

const STDERR = 2;
const REDRAW_MS = 100;
const ERASE_LINE = '\r\x1b[K';
/** With wrapping off, a narrow terminal cuts the line, and it can still be erased. */
const [WRAP_OFF, WRAP_ON] = ['\x1b[?7l', '\x1b[?7h'];

/** The path comes last but for the findings, so that rows line up without waiting for the longest. */
export function moduleRow(
  { path }: FileReport,
  { status, scheme, arch, findings, canister }: ModuleReport,
): Line {
  const codes = new Map(
    findings.filter(({ severity }) => severity !== 'info').map(({ code, severity }) => [code, severity]),
  );
  return [
    styled(STATUS_STYLES[status], status.padEnd(13)),
    `${scheme.padEnd(13)}${arch.padEnd(8)} ${path}`,
    ...[...codes].map(([code, severity]) => styled(SEVERITY_STYLES[severity], `  [${severity}: ${code}]`)),
    ...(canister && canister.status !== 'different' ? [`  [canister: ${canister.status}]`] : []),
  ];
}

/** The running totals of a scan, shown as a progress line and then as a summary. */
export class Tally {
  private counts: ScanCounts = { files: 0, binaries: 0, archives: 0, unopened: 0 };
  private readonly statuses: Record<ModuleStatus, number> = {
    valid: 0,
    mismatch: 0,
    unpatched: 0,
    undetermined: 0,
  };
  private modules = 0;
  private flagged = 0;
  private failures = 0;
  private readonly showsProgress = isCapableTerminal(STDERR);
  private drawn = false;
  private nextDraw = performance.now() + REDRAW_MS;

  add({ status, modules }: FileReport): void {
    if (status === 'error') this.failures++;
    for (const module of modules) {
      this.modules++;
      this.statuses[module.status]++;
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
    const { modules, flagged, failures, counts } = this;
    const statuses = Object.entries(this.statuses).flatMap(([name, amount]) =>
      amount ? `${amount} ${name}` : [],
    );
    const found = modules === 0 ? 'no modules' : `${count(modules, 'module')}: ${statuses.join(', ')}`;
    const gaps = [
      ...(failures ? [`${count(failures, 'path')} could not be read`] : []),
      ...(counts.unopened ? [`${count(counts.unopened, 'archive')} not opened`] : []),
    ];
    return [
      [`Scanned ${[this.describeCounts(), ...gaps].join('; ')}.`],
      [styled('bold', `Found ${found}${flagged ? `; ${flagged} with findings` : ''}.`)],
    ];
  }
}
