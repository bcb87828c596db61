import { count, listNames } from '../../audit/wording.js';
import type { Finding } from '../../schemes/module.js';
import type { MemoryChange, MemoryOrigin, MemoryReport } from './report.js';

/** What a user must be told of a module in memory, whatever its status. */

export interface Circumstances {
  /** Why there is no file to compare with. */
  readonly withoutFile: string | undefined;
  /** Why some bytes could not be had. */
  readonly obstacle: string | undefined;
  /** The module's check expects its start-up code to have run. */
  readonly needsStartUp: boolean;
  /** Something other than the loader changed bytes. */
  readonly isAltered: boolean;
  readonly isValid: boolean;
}

function describeChange({ kind, symbol, linkAddress, length, target }: MemoryChange): string {
  const place = symbol ?? linkAddress;
  if (target) return `a jump to ${target.address} (${target.path ?? 'no file'}) at ${place}`;
  if (kind === 'slot') return `the stored digest at ${place}`;
  return `${kind === 'other' ? count(length, 'byte') : `a ${kind}`} at ${place}`;
}

function changed(memory: MemoryReport, { isAltered, isValid }: Circumstances): Finding[] {
  const { changes, changeCount, hashes, file } = memory;
  if (changeCount === 0 || (hashes === 'file' && !isAltered)) return [];
  const listed = changes.toSorted(
    (a, b) => Number(a.kind === 'relocation') - Number(b.kind === 'relocation'),
  );
  const places = `${count(changeCount, 'place')}: ${listNames(listed, describeChange, changeCount)}`;
  const finding = (severity: Finding['severity'], advice: string): Finding[] => [
    {
      code: 'memory-changed',
      severity,
      message: `memory differs from ${file ? 'the file' : 'the slot'} in ${places}. ${advice}`,
    },
  ];
  if (isValid && file?.provenBy === 'build-id' && file.status !== 'valid') {
    return finding(
      'warning',
      `The module in memory is valid and the file is not, so ${file.path} may have changed since`,
    );
  }
  if (!isAltered)
    return finding('error', 'The loader wrote these bytes; keep relocations out of the hashed ranges');
  const isProbe = changes.some(({ kind }) => kind === 'breakpoint');
  const remedy = isProbe
    ? 'Remove the breakpoints and probes from the module, or use hardware breakpoints'
    : 'Find what wrote to the process, and restart it';
  return finding('error', isValid ? `The module's own check does not notice. ${remedy}` : remedy);
}

function total(origins: readonly MemoryOrigin[], wanted: MemoryOrigin['from']): number {
  return origins.reduce((sum, { from, length }) => sum + (from === wanted ? length : 0), 0);
}

function provenance(
  { origins, file, deleted, hashes }: MemoryReport,
  { withoutFile, obstacle }: Circumstances,
): Finding[] {
  const findings: Finding[] = [];
  const add = (code: string, severity: Finding['severity'], message: string): unknown =>
    findings.push({ code, severity, message });
  const [held, taken] = [total(origins, 'memory'), total(origins, 'file')];
  if (file && taken > 0) {
    add(
      'memory-from-file',
      'info',
      `the dump gave ${count(held, 'byte')}. It omits ${count(taken, 'byte')} as unchanged, which were taken ` +
        `from ${file.path} since its build ID agrees. A dump taken with coredump_filter 0x37 holds them all`,
    );
  }
  if (withoutFile !== undefined) {
    add(
      'memory-without-file',
      'warning',
      `the module was read from memory alone, since ${withoutFile}. Changes cannot be located, and one that ` +
        'came with a new digest would not show; put a copy of the file under --root',
    );
  } else if (deleted) {
    add(
      'file-replaced',
      'info',
      'the file was deleted or replaced after it was loaded; this is the module that was loaded',
    );
  }
  if (hashes === 'file' && file) {
    add(
      'check-reads-file',
      'info',
      "the module's check hashes its file, not memory, so the status is the file's. Its code and constants in " +
        'memory were compared with that file',
    );
    if (obstacle !== undefined) add('memory-not-examined', 'warning', obstacle);
  }
  return findings;
}

const NOT_STARTED: Finding = {
  code: 'start-up-not-run',
  severity: 'warning',
  message:
    'FINGERPRINT_premain has not run: FIPS_signature still has its initial value, and the self-test fails ' +
    'until it has. Unless the process was only starting, make sure that its constructors are run',
};

export function memoryFindings(memory: MemoryReport, circumstances: Circumstances): Finding[] {
  return [
    ...changed(memory, circumstances),
    ...(memory.startUp === 'not-run' && circumstances.needsStartUp ? [NOT_STARTED] : []),
    ...provenance(memory, circumstances),
  ];
}
