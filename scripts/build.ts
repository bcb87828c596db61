import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { buildBundles, DIST, ROOT } from './bundle.js';

const withTypes = !process.argv.includes('--no-types');
// What an earlier build left must not get into the package.
if (withTypes) rmSync(DIST, { recursive: true, force: true });
await buildBundles();

if (withTypes) {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  execFileSync(process.execPath, [tsc, '--project', 'tsconfig.build.json'], { cwd: ROOT, stdio: 'inherit' });
}
