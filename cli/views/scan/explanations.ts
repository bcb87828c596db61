import type { FileReport, ModuleReport } from '../../../src/index.js';
import { count } from '../../numbers.js';
import { describeVerdict } from '../../verdicts.js';
import { paragraph, SEVERITY_STYLES, STATUS_STYLES, styled, type Line, type Style } from '../terminal.js';
import { splitReason } from './rows.js';

interface Explanation {
  readonly title: string;
  readonly style: Style;
  readonly paragraphs: readonly string[];
}

/** A warning or an error tells more than a status does. An `info` matters only where it explains one. */
function explanationsOf(module: ModuleReport): Explanation[] {
  const { status, scheme, findings } = module;
  const flagged = findings.filter(({ severity }) => severity !== 'info');
  if (flagged.length > 0 || status === 'valid') {
    return flagged.map(({ code, severity, message }) => ({
      title: `${severity} ${code}`,
      style: SEVERITY_STYLES[severity],
      paragraphs: [message],
    }));
  }
  const codes = findings.map(({ code }) => ` [${code}]`).join('');
  const verdict = describeVerdict(module);
  const paragraphs = [...new Set([verdict, ...findings.map(({ message }) => message)])];
  return [{ title: `${scheme} ${status}${codes}`, style: STATUS_STYLES[status], paragraphs }];
}

/** Each kind of trouble in a scan, explained once, by the first file that has it. */
export class Explanations {
  private readonly kinds = new Map<string, Explanation & { path: string | null; files: number }>();

  add({ path, modules, unexamined }: FileReport): void {
    const explanations = modules.flatMap(explanationsOf);
    if (unexamined && splitReason(unexamined).remedy) {
      explanations.push({
        title: `not examined (${unexamined.kind})`,
        style: 'yellow',
        paragraphs: [unexamined.reason],
      });
    }
    for (const title of new Set(explanations.map((each) => each.title))) {
      const first = explanations.find((each) => each.title === title);
      const kind = this.kinds.get(title) ?? (first && { ...first, path, files: 0 });
      if (kind) this.kinds.set(title, { ...kind, files: kind.files + 1 });
    }
  }

  lines(): Line[] {
    return [...this.kinds.values()].flatMap(({ title, style, paragraphs, path, files }) => [
      [],
      [styled(style, title), files === 1 ? ` in ${path}` : ` in ${count(files, 'file')}, such as ${path}`],
      ...paragraphs.flatMap((text) => paragraph(text, 2)),
    ]);
  }
}
