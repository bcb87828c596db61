import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { tempFolder } from '../../support/files.js';
import { mustRun } from '../../support/run.js';

/** Real run times from Debian's packages. They are kept between runs; remove the folder to get newer ones. */
const CACHE = join(tmpdir(), `incorekit-run-times-${userInfo().uid}`);

export const MULTIARCH = mustRun('gcc', ['-print-multiarch']).trim();

/** The archive from which this machine takes Debian itself. */
function debianArchive(): string {
  const selectors = ['Created-By: Packages', 'Origin: Debian', 'Label: Debian'];
  const [address] = mustRun('apt-get', ['indextargets', '--format', '$(REPO_URI)', ...selectors]).split('\n');
  if (!address) throw new Error("apt knows no Debian archive; run 'apt-get update'");
  return address;
}

/** Runs `apt-get` in `cwd` with a state of its own, which knows one suite and leaves the machine's alone. */
function privateApt(suite: string, args: string[], cwd: string): void {
  const state = tempFolder();
  writeFileSync(join(state, 'sources.list'), `deb ${debianArchive()} ${suite} main\n`);
  const options = Object.entries({
    'Dir::Etc::SourceList': join(state, 'sources.list'),
    'Dir::Etc::SourceParts': tempFolder(),
    'Dir::State::Lists': tempFolder(),
    'Dir::Cache': state,
  }).flatMap(([name, value]) => ['-o', `${name}=${value}`]);
  mustRun('apt-get', ['-qq', ...options, 'update']);
  mustRun('apt-get', ['-qq', ...options, ...args], { cwd });
}

/** The folder `name` of the cache, which `make` fills the first time. It is there whole or not at all. */
function cached(name: string, make: (folder: string) => void): string {
  const folder = join(CACHE, name);
  if (existsSync(folder)) return folder;
  mkdirSync(CACHE, { recursive: true, mode: 0o700 });
  const draft = mkdtempSync(`${folder}-`);
  try {
    make(draft);
    if (!existsSync(folder)) renameSync(draft, folder);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return folder;
}

/** The folder with Debian 13's FIPS provider and NSS, unpacked. Both run on Debian 12. */
export function debian13Libraries(): string {
  const unpacked = cached('debian-13', (root) => {
    const downloads = tempFolder();
    privateApt('trixie', ['download', 'openssl-provider-fips', 'libnss3'], downloads);
    for (const name of readdirSync(downloads))
      mustRun('dpkg-deb', ['--extract', join(downloads, name), root]);
  });
  return join(unpacked, 'usr/lib', MULTIARCH);
}
