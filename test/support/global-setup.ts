import { mkdtempSync, chmodSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildBundles } from '../../scripts/bundle.js';

/** Builds the programs, and makes the one folder under which `tempFolder` works. */
export default async function setup() {
  if (!process.env.INCOREKIT_TEST_NO_BUILD) await buildBundles();
  const root = realpathSync(mkdtempSync(join(tmpdir(), 'incorekit-test-')));
  chmodSync(root, 0o755);
  process.env.INCOREKIT_TEST_FOLDER = root;
  process.env.XDG_CACHE_HOME = join(root, 'cache');
  return () => rmSync(root, { recursive: true, force: true });
}
