import { join } from 'node:path';
import { expect, test } from 'vitest';
import { judgeVerdict } from '../../corpus/checks/verdicts.js';
import { optionsIn, readScenarios, scenarioFolder } from '../../corpus/scenario.js';
import { verify } from '../../src/index.js';

const VERDICTS = readScenarios().flatMap(({ name, verdicts }) =>
  verdicts.map((verdict) => ({ name, file: verdict.file, run: verdict.run, verdict })),
);

test.each(VERDICTS)('$name: $file, which $run, gets its verdict', ({ name, file, verdict }) => {
  const folder = scenarioFolder(name);
  expect([...judgeVerdict(verdict, verify(join(folder, file), optionsIn(folder, verdict)))]).toEqual([]);
});
