import { existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { readManifest, type CorpusEntry } from '../manifest.js';
import type { Product } from './workshop.js';

const entriesIn = (folder: string): CorpusEntry[] =>
  existsSync(join(folder, 'manifest.json')) ? readManifest(folder) : [];

/** Readers see the old content or the new, never a part. */
function replaceFile(path: string, content: Uint8Array | string, mode: number): void {
  const temporary = `${path}.${process.pid}.tmp`;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(temporary, content, { mode });
  renameSync(temporary, path);
}

/**
 * Saves the products. Other entries stay as they are at this moment, so builds of different cases can
 * run side by side; with `prune`, they and their files are removed.
 */
export function store(folder: string, products: readonly Product[], prune: boolean): void {
  const fresh = new Set<string>();
  for (const { entry, bytes } of products) {
    if (fresh.has(entry.name)) throw new Error(`two cases make ${entry.name}`);
    fresh.add(entry.name);
    replaceFile(join(folder, 'bin', entry.name), bytes, 0o755);
  }
  const others = entriesIn(folder).filter(({ name }) => !fresh.has(name));
  if (prune) for (const { name } of others) rmSync(join(folder, 'bin', name), { force: true });
  const entries = [...(prune ? [] : others), ...products.map(({ entry }) => entry)];
  entries.sort((a, b) => (a.name < b.name ? -1 : 1));
  // An entry on each line keeps diffs readable.
  const lines = entries.map((entry) => JSON.stringify(entry)).join(',\n');
  replaceFile(join(folder, 'manifest.json'), `[\n${lines}\n]\n`, 0o644);
}
