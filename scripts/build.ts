import { rmSync } from 'node:fs';
import { buildBundles, DIST } from './bundle.js';

const withTypes = !process.argv.includes('--no-types');
// What an earlier build left must not get into the package.
if (withTypes) rmSync(DIST, { recursive: true, force: true });
await buildBundles();
if (withTypes) (await import('./types.js')).buildTypes();
