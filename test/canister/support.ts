import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readScenarios, scenarioFolder } from '../../corpus/scenario.js';
import { verify, type Input, type ModuleReport } from '../../src/index.js';

export const pathIn = (scenario: string, file: string): string =>
  join(scenarioFolder(`canister-${scenario}`), file);
export const bytesIn = (scenario: string, file: string): Buffer => readFileSync(pathIn(scenario, file));

export const OBJECT = pathIn('x64', 'fipscanister.o');
export const APP = pathIn('x64', 'app');

/** Each target's canister, the program that is linked from it, and the one with a call redirected. */
export const TARGETS = readScenarios().flatMap(({ name, verdicts }) => {
  const [app, otherCall] = ['app', 'other-call'].map((stem) =>
    verdicts.find(({ file }) => file.startsWith(stem)),
  );
  if (!name.startsWith('canister-') || !app || !otherCall) return [];
  const inFolder = (file: string): string => join(scenarioFolder(name), file);
  return {
    name,
    canister: inFolder(app.options!.canister!),
    app: inFolder(app.file),
    otherCall: inFolder(otherCall.file),
  };
});

export function moduleOf(input: Input, canister: Input): ModuleReport {
  return verify(input, { canister }).modules[0]!;
}
