import { cpSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { CORPUS } from '../manifest.js';
import { RECORD_NAME, scenarioFolder, type ScenarioRecord, type Verdict } from '../scenario.js';
import { inParallel } from './process.js';
import { Workshop } from './workshop.js';

export interface Scenario {
  readonly name: string;
  /** Checked by `corpus:check`, but too large or too like others to commit. */
  readonly wide?: boolean;
  /**
   * Builds the files and runs them, and throws if they do not behave as the verdicts say. The verdicts'
   * files are kept, and so are the `companions`.
   */
  build(workshop: Workshop): Promise<{ verdicts: Verdict[]; companions?: string[] }>;
}

/** Every file in `corpus/scenarios` exports `scenarios`. */
export async function selectScenarios(
  only: string | undefined,
  full: boolean | undefined,
): Promise<Scenario[]> {
  const folder = join(CORPUS, 'scenarios');
  const files = readdirSync(folder).filter((name) => name.endsWith('.ts'));
  const lists: { scenarios: Scenario[] }[] = await Promise.all(
    files.map((name) => import(pathToFileURL(join(folder, name)).href)),
  );
  const pattern = new RegExp(only ?? '');
  return lists
    .flatMap(({ scenarios }) => scenarios)
    .filter(({ name, wide }) => pattern.test(name) && (full || !wide));
}

async function buildScenario(scenario: Scenario, workshop: Workshop, corpus: string): Promise<void> {
  const { verdicts, companions = [] } = await scenario.build(workshop);
  const folder = scenarioFolder(scenario.name, corpus);
  rmSync(folder, { recursive: true, force: true });
  for (const file of new Set([...verdicts.map(({ file }) => file), ...companions])) {
    cpSync(workshop.path(file), join(folder, file), { recursive: true, verbatimSymlinks: true });
  }
  const record: ScenarioRecord = { name: scenario.name, verdicts, command: workshop.takeSteps() };
  writeFileSync(join(folder, RECORD_NAME), `${JSON.stringify(record, null, 1)}\n`);
}

/** Builds scenarios into `corpus`, going on past those that fail. Returns how many did. */
export async function buildScenarios(
  scenarios: readonly Scenario[],
  corpus: string,
  jobs: number,
): Promise<number> {
  let failures = 0;
  await inParallel(scenarios, jobs, async (scenario) => {
    const workshop = new Workshop();
    try {
      await buildScenario(scenario, workshop, corpus);
    } catch (error) {
      failures++;
      console.error(`FAILED ${scenario.name}: ${error instanceof Error ? error.message : String(error)}`);
    }
    rmSync(workshop.folder, { recursive: true });
  });
  return failures;
}
