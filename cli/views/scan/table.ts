import { SCHEME_NAMES, type ModuleReport, type ModuleStatus, type SchemeName } from '../../../src/index.js';
import { STATUS_STYLES, styled, WIDTH, wrap, type Line, type Span } from '../terminal.js';
import { SCHEME_WIDTH } from './rows.js';

const STATUSES = Object.keys(STATUS_STYLES) as ModuleStatus[];
const MIN_VERSION_WIDTH = 16;
const GAP = 2;

export type StatusCounts = Map<ModuleStatus, number>;

export function countStatus(counts: StatusCounts, status: ModuleStatus): StatusCounts {
  return counts.set(status, (counts.get(status) ?? 0) + 1);
}

/** Such as `3 valid`. */
export function describeStatuses(counts: StatusCounts): { status: ModuleStatus; text: string }[] {
  return STATUSES.filter((status) => counts.has(status)).map((status) => ({
    status,
    text: `${counts.get(status)} ${status}`,
  }));
}

function statusSpans(counts: StatusCounts): Span[] {
  return describeStatuses(counts)
    .flatMap(({ status, text }) => [', ', styled(STATUS_STYLES[status], text)])
    .slice(1);
}

function widthOf(spans: readonly Span[]): number {
  return spans.reduce((width, span) => width + (typeof span === 'string' ? span : span.text).length, 0);
}

/** The modules of a scan, counted by scheme and version. */
export class SchemeTable {
  private readonly schemes = new Map<SchemeName, Map<string, StatusCounts>>();

  add({ scheme, version, status }: ModuleReport): void {
    const versions = this.schemes.get(scheme) ?? new Map<string, StatusCounts>();
    const name = version ?? '-';
    this.schemes.set(scheme, versions.set(name, countStatus(versions.get(name) ?? new Map(), status)));
  }

  lines(): Line[] {
    const rows = SCHEME_NAMES.flatMap((scheme) =>
      [...(this.schemes.get(scheme) ?? [])]
        .sort(([a], [b]) => (a < b ? -1 : 1))
        .map(([version, counts]) => ({ scheme, version, statuses: statusSpans(counts) })),
    );
    const widest = (widthIn: (row: (typeof rows)[number]) => number): number =>
      rows.reduce((most, row) => Math.max(most, widthIn(row)), 'Version'.length);
    const room = WIDTH - SCHEME_WIDTH - GAP - widest(({ statuses }) => widthOf(statuses));
    const width = Math.min(
      widest(({ version }) => version.length),
      Math.max(room, MIN_VERSION_WIDTH),
    );
    const columns = (scheme: string, version: string): string =>
      scheme.padEnd(SCHEME_WIDTH) + version.padEnd(width + GAP);
    return [
      [styled('bold', `${columns('Scheme', 'Version')}Modules`)],
      ...rows.flatMap(({ scheme, version, statuses }) =>
        wrap(version, width).map((part, index) =>
          index === 0 ? [columns(scheme, part), ...statuses] : [columns('', part)],
        ),
      ),
    ];
  }
}
