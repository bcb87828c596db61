import { join } from 'node:path';
import { expect, test } from 'vitest';
import { optionsIn, readScenarios, scenarioFolder } from '../../corpus/scenario.js';
import { inspect, verify } from '../../src/index.js';
import { corpusPath } from '../support/files.js';
import { schemaErrors } from '../support/schema.js';

const asPrinted = (report: unknown) => JSON.parse(JSON.stringify(report));

test.each(readScenarios())('the report on $name fits the JSON Schema', ({ name, verdicts }) => {
  const [folder, verdict] = [scenarioFolder(name), verdicts[0]!];
  expect(schemaErrors(asPrinted(inspect(join(folder, verdict.file), optionsIn(folder, verdict))))).toEqual(
    [],
  );
});

test.each([{ status: 'fine' }, { schema: 2 }, { modules: undefined }, { modules: [{}] }, { stray: 1 }])(
  'a report with %j does not',
  (change) => {
    const report = verify(corpusPath('elf-x64-aware'));
    expect(schemaErrors(asPrinted(report))).toEqual([]);
    expect(schemaErrors(asPrinted({ ...report, ...change }))).not.toEqual([]);
  },
);
