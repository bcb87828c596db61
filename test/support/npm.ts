import type { SpawnSyncOptions } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from './files.js';
import { mustRun } from './run.js';

/** Runs npm free of the project that an outer `npm run` passes on. */
export function npm(cwd: string, args: string[], env: SpawnSyncOptions['env'] = {}): string {
  const outer = { npm_config_local_prefix: undefined, npm_package_json: undefined, NODE_ENV: undefined };
  return mustRun('npm', ['--no-audit', '--no-fund', '--prefer-offline', ...args], {
    cwd,
    env: { ...outer, ...env },
    timeout: 540_000,
  });
}

/** A new project outside the checkout, with `packages` installed. */
export function projectWith(packages: string[], env: SpawnSyncOptions['env'] = {}): string {
  const folder = tempFolder();
  writeFileSync(join(folder, 'package.json'), '{ "private": true }');
  npm(folder, ['install', ...packages], env);
  return folder;
}
