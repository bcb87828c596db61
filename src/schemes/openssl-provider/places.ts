import { posix } from 'node:path';
import { resolveFile, resolvePath } from '../../tree/resolve.js';
import type { Place, TreePath } from '../../tree/tree.js';
import type { SideFile } from '../module.js';
import { distinct, existingSideFiles, folderOf, inFolder, readSideFile } from '../side-files/lookup.js';
import { moduleMacs, parseCnf, type Cnf } from './cnf.js';

/** The provider never opens its configuration, so where that lies is only a convention. */

export const CNF_NAME = 'fipsmodule.cnf';

const MODULE_FOLDER = /^(.*?)(?:\/(?:lib(?:32|64)?|bin)(?:\/[^/]+-[^/]+-[^/]+)?)?\/ossl-modules[^/]*$/i;
/** OPENSSLDIR, from the prefix of an installation and from the root of a system. */
const UNDER_PREFIX = [
  '/ssl',
  '/openssl',
  '/etc/ssl',
  '/etc/openssl',
  '/lib/ssl',
  '/lib/ssl-3',
  '',
  '/../Common Files/SSL',
];
const UNDER_ROOT = ['/etc/pki/tls', '/etc/ssl', '/usr/lib/ssl', '/usr/local/ssl'];
const SYSTEM_LIBRARIES = ['/usr/lib64', '/usr/lib'];

export interface Candidate extends SideFile {
  readonly cnf: Cnf;
  /** It lies where this installation keeps its own. Another counts only if its MAC is this module's. */
  readonly isOwn: boolean;
  /** An `openssl.cnf` is or includes it. */
  readonly isIncluded: boolean;
}

function hasSystemProvider({ tree }: Place, root: TreePath): boolean {
  return SYSTEM_LIBRARIES.some((library) => {
    const folder = resolvePath(tree, root + library);
    if (folder?.entry?.kind !== 'folder') return false;
    const triplets = tree.names(folder.path).filter((name) => name.includes('-linux-'));
    return ['.', ...triplets].some((name) =>
      ['ossl-modules', 'ossl-modules-3'].some((modules) =>
        resolveFile(tree, `${folder.path}/${name}/${modules}/fips.so`),
      ),
    );
  });
}

function searchPlan(place: Place): { root: TreePath; own: TreePath[]; others: TreePath[] } {
  const folder = folderOf(place.path);
  const prefix = MODULE_FOLDER.exec(folder)?.[1];
  const [, system, local] = /^(.*)\/usr(\/local)?$/.exec(prefix ?? '') ?? [];
  const root = place.isRooted && system === undefined ? '' : (system ?? '');
  const near = [folder, ...(prefix === undefined ? [] : UNDER_PREFIX.map((each) => prefix + each))];
  const far = place.isRooted || system !== undefined ? UNDER_ROOT.map((each) => root + each) : [];
  if (system === undefined && prefix !== '') return { root, own: near, others: far };
  // /usr/local/ssl is that of /usr/local. The system's own is too, unless the system has a provider.
  if (local === undefined) return { root, own: [...near, ...far.slice(0, -1)], others: far.slice(-1) };
  return hasSystemProvider(place, root)
    ? { root, own: near, others: far }
    : { root, own: [...near, ...far], others: [] };
}

function candidatesIn(place: Place, root: TreePath, folder: TreePath, isOwn: boolean): Candidate[] {
  const read = (paths: TreePath[], isIncluded: boolean): Candidate[] =>
    existingSideFiles(place.tree, paths)
      // Without a root, an absolute link in an unpacked system leads to this machine's own configuration.
      .filter((file) => file.place.path.startsWith(`${root}/`) && file.place.path.endsWith('.cnf'))
      .map((file) => ({ ...file, cnf: parseCnf(readSideFile(file)), isOwn, isIncluded }));
  const main = read([inFolder(folder || '/', 'openssl.cnf')], true);
  const isSystem = place.isRooted || root !== '' || place.path.startsWith('/usr/');
  const included = main
    .flatMap(({ cnf }) => cnf.includes)
    .flatMap((path) =>
      !posix.isAbsolute(path) ? `${folder}/${path}` : isSystem || path.startsWith(folder) ? root + path : [],
    );
  return [
    ...[...main, ...read(included, true)].filter(({ cnf }) => moduleMacs(cnf).length > 0),
    ...read([inFolder(folder || '/', CNF_NAME)], false),
  ];
}

/** The files that may configure the provider, those that are known to be in force first. */
export function findConfigurations(place: Place): Candidate[] {
  const { root, own, others } = searchPlan(place);
  const found = [
    ...own.flatMap((folder) => candidatesIn(place, root, folder, true)),
    ...others.flatMap((folder) => candidatesIn(place, root, folder, false)),
  ];
  const rank = ({ isOwn, isIncluded }: Candidate): number => 2 * Number(isOwn) + Number(isIncluded);
  return distinct(found.sort((a, b) => rank(b) - rank(a)));
}
