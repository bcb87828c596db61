import { join } from 'node:path';
import type { FileReport } from '../../src/index.js';
import { optionsIn, scenarioFolder, type ScenarioRecord, type Verdict } from '../scenario.js';
import type { Tool } from './tool.js';

/** Where a report departs from what a scenario's run showed. */
export function* judgeVerdict(verdict: Verdict, { modules, error }: FileReport): Generator<string> {
  const { statuses, digests = [], findings = {} } = verdict;
  if (error) yield `error: ${error.message}`;
  const found = modules.map(({ status }) => status);
  if (found.join() !== statuses.join()) yield `statuses [${found}], not [${statuses}]`;
  for (const [index, digest] of digests.entries()) {
    const computed = modules[index]?.computed;
    if (digest !== null && computed !== digest) yield `computed ${computed}, but the run printed ${digest}`;
  }
  const raised = modules.flatMap((module) => module.findings);
  for (const [code, severity] of Object.entries(findings)) {
    if (!raised.some((each) => each.code === code && each.severity === severity))
      yield `no ${severity} ${code}`;
  }
  for (const { code, severity, message } of raised) {
    if (severity !== 'info' && findings[code] !== severity) yield `stray ${severity} ${code}: ${message}`;
  }
}

/** Has the built tool verify each file of each scenario in `corpus`, and returns the problems. */
export async function checkScenarios(
  scenarios: readonly ScenarioRecord[],
  corpus: string,
  tool: Tool,
): Promise<string[]> {
  const jobs = scenarios.flatMap(({ name, verdicts }) =>
    verdicts.map((verdict) => {
      const folder = scenarioFolder(name, corpus);
      const options = Object.entries(optionsIn(folder, verdict)).map(([key, value]) => `--${key}=${value}`);
      return { name, verdict, options, path: join(folder, verdict.file) };
    }),
  );
  return (await tool.run('verify', jobs)).flatMap(([{ name, verdict }, report]) =>
    [...judgeVerdict(verdict, report)].map((problem) => `${name}/${verdict.file}: ${problem}`),
  );
}
