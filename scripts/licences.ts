import type { Metafile } from 'esbuild';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

function licenceOf(folder: string): string {
  const { name, version } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
  if (!file) throw new Error(`${name} has no licence file to bundle`);
  return `${name} ${version}\n\n${readFileSync(join(folder, file), 'utf8').trim()}`;
}

/** The licences of the packages in a bundle, and ours. */
export function licenceComment(root: string, { inputs }: Metafile): string {
  const packages = Object.keys(inputs).flatMap(
    (input) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? [],
  );
  const licences = ['.', ...new Set(packages.sort())].map((folder) => licenceOf(join(root, folder)));
  return `/*! This file holds the following software.\n\n${licences.join('\n\n---\n\n').replaceAll('*/', '* /')}\n*/\n`;
}
