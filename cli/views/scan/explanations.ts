import type { FileReport, ModuleReport } from '../../../src/index.js';
import { count } from '../../numbers.js';
import { describeVerdict } from '../../reports.js';
import { paragraph, SEVERITY_STYLES, STATUS_STYLES, styled, type Line, type Style } from '../terminal.js';
import { splitReason } from './rows.js';

interface Explanation {
  readonly title: string;
  readonly style: Style;
  readonly text: string;
}

/** A finding tells more than a status does. */
function explanationsOf(module: ModuleReport): Explanation[] {
  const { status, scheme, findings } = module;
  const flagged = findings.filter(({ severity }) => severity !== 'info');
  if (flagged.length === 0 && status !== 'valid') {
    return [{ title: `${scheme} ${status}`, style: STATUS_STYLES[status], text: describeVerdict(module) }];
  }
  return flagged.map(({ code, severity, message }) => ({
    title: `${severity} ${code}`,
    style: SEVERITY_STYLES[severity],
    text: message,
  }));
}

/** Each kind of trouble in a scan, explained once, by the first file that has it. */
export class Explanations {
  private readonly kinds = new Map<string, Explanation & { path: string | null; files: number }>();

  add({ path, modules, unexamined }: FileReport): void {
    const explanations = modules.flatMap(explanationsOf);
    if (unexamined && splitReason(unexamined).remedy) {
      explanations.push({
        title: `${unexamined.kind} not examined`,
        style: 'yellow',
        text: unexamined.reason,
      });
    }
    for (const title of new Set(explanations.map((each) => each.title))) {
      const first = explanations.find((each) => each.title === title);
      const kind = this.kinds.get(title) ?? (first && { ...first, path, files: 0 });
      if (kind) this.kinds.set(title, { ...kind, files: kind.files + 1 });
    }
  }

  lines(): Line[] {
    return [...this.kinds.values()].flatMap(({ title, style, text, path, files }) => [
      [],
      [styled(style, title), files === 1 ? ` in ${path}` : ` in ${count(files, 'file')}, such as ${path}`],
      ...paragraph(text, 2),
    ]);
  }
}
