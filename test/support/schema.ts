import { Ajv } from 'ajv';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './files.js';

const SHIPPED = readFileSync(join(ROOT, 'schema/report.schema.json'), 'utf8');

/** The shipped schema allows for the fields of later releases. Today's output may have none that it lacks. */
const closed = JSON.parse(SHIPPED, (_, node) =>
  node?.type === 'object' && node.properties ? { ...node, additionalProperties: false } : node,
);

const ajv = new Ajv({ allowUnionTypes: true })
  .addSchema(closed, 'closed')
  .addSchema(JSON.parse(SHIPPED), 'shipped');

/** Where a report departs from the JSON Schema. */
export function schemaErrors(report: unknown): string[] {
  const isValid = ajv.validate('shipped', report) && ajv.validate('closed', report);
  return isValid
    ? []
    : ajv.errors!.map(
        ({ instancePath, message, params }) => `${instancePath} ${message} ${JSON.stringify(params)}`,
      );
}
