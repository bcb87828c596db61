import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

/** The fuzzer and the tests both run from the project's root, and the fuzzer runs a bundle of this file. */
const CORPUS = 'corpus/bin';

export interface CorpusFile {
  /** From corpus/bin. */
  name: string;
  bytes: Buffer;
}

let files: CorpusFile[] | undefined;

/** Those of the manifest and those of every scenario, so that a new scenario is a seed at once. */
export function corpusFiles(): CorpusFile[] {
  return (files ??= readdirSync(CORPUS, { recursive: true, encoding: 'utf8' })
    .filter((name) => statSync(join(CORPUS, name)).isFile())
    .sort()
    .map((name) => ({ name: name.replaceAll('\\', '/'), bytes: readFileSync(join(CORPUS, name)) })));
}
