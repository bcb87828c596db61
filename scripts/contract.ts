/** Checks that the committed report of the public types and the JSON Schema fit the source. `--update` rewrites them. */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createGenerator } from 'ts-json-schema-generator';
import { ROOT } from './bundle.js';
import { buildTypes, FRESH_API_REPORT } from './types.js';

function apiReport(): string {
  buildTypes();
  return readFileSync(FRESH_API_REPORT, 'utf8').replace(/^ *\/\/ (@public|\(undocumented\)).*\n/gm, '');
}

function reportSchema(): string {
  const generator = createGenerator({
    path: join(ROOT, 'cli/json-lines.ts'),
    tsconfig: join(ROOT, 'tsconfig.json'),
    skipTypeCheck: true,
    additionalProperties: true,
  });
  return `${JSON.stringify(generator.createSchema('JsonLine'), null, 2)}\n`;
}

const CONTRACT = { 'api/incorekit.api.md': apiReport, 'schema/report.schema.json': reportSchema };

for (const [name, generate] of Object.entries(CONTRACT)) {
  const [path, content] = [join(ROOT, name), generate()];
  if (process.argv.includes('--update')) writeFileSync(path, content);
  if (existsSync(path) && readFileSync(path, 'utf8') === content) continue;
  console.error(
    `${name} does not fit the source. Run "npm run contract -- --update", and see that the diff only adds.`,
  );
  process.exitCode = 1;
}
