import { dirname } from 'node:path';
import { openFile, parseBinary } from '../../analysis/open.js';
import { displayPath, systemPath, type BytePath } from '../../tree/names.js';
import { claimOf, type Claim } from './clash.js';
import type { Settings } from './outcome.js';
import { sniffFile } from './sniff-file.js';
import { listFolder, walk, type FileTask } from './walk.js';

function readClaim(path: BytePath): Claim | undefined {
  if (sniffFile(path) !== 'pe') return undefined;
  const source = openFile(systemPath(path));
  try {
    return claimOf(parseBinary(displayPath(path), source, {}), []);
  } finally {
    source.close();
  }
}

/** A neighbour that cannot be read is reported when it is scanned itself. */
function orNothing<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/**
 * The PE images that may share a process with a file on disk: all under the folder that was named, or those beside
 * a named file. They come from the disk itself, so that the result does not depend on how the work was shared out.
 */
export class ClaimsOnDisk {
  private last: { readonly key: string; readonly claims: Claim[] } | undefined;

  constructor(private readonly settings: Settings) {}

  around({ file, under }: FileTask): Claim[] {
    const key = under === undefined ? `beside ${dirname(file)}` : `under ${under}`;
    if (this.last?.key !== key) {
      const claims: Claim[] = [];
      const paths =
        under === undefined ? orNothing(() => listFolder(dirname(file)).files) : this.filesUnder(under);
      for (const path of paths ?? []) {
        const claim = orNothing(() => readClaim(path));
        if (claim) claims.push(claim);
      }
      this.last = { key, claims };
    }
    return this.last.claims;
  }

  private *filesUnder(folder: BytePath): Generator<BytePath> {
    for (const task of walk([Buffer.from(folder, 'latin1')], this.settings)) {
      if ('file' in task && !task.image) yield task.file;
    }
  }
}
