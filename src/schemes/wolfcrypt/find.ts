import type { Image } from '../../image/image.js';
import { readMemory, searchMemory, take } from '../../image/memory.js';
import type { Finding, Module, SchemeOptions } from '../module.js';
import { UNLINKED } from './findings.js';
import { holdsUsualKey } from './hex-strings.js';
import { judgeCheck } from './judge.js';
import { AUDIT_HINTS, Names } from './names.js';
import { findChecks, unclaimed } from './search.js';
import { findMarkers, MAX_COPIES, type Markers } from './signs.js';
import { judgeUnread, unprovenModule, type Leads } from './unread.js';

/** What `wolfCrypt_GetVersion_fips` returns. */
const VERSION_PREFIX = 'wolfCrypt v';
const VERSION = /^wolfCrypt v\d[\w.-]{0,19}(?=\0)/;
const MAX_VERSION_SIZE = 32;

const TOO_MANY = `the file has more than ${MAX_COPIES} copies of wolfCrypt's markers, and the rest were not examined`;

function versionOf(image: Image): string | undefined {
  const [address] = take(searchMemory(image, Buffer.from(VERSION_PREFIX)), 1);
  const bytes = address === undefined ? undefined : readMemory(image, address, MAX_VERSION_SIZE);
  return VERSION.exec(bytes?.toString('latin1') ?? '')?.[0];
}

/** A module for each pair of markers that no check accounts for, and for a lone one if there is no other. */
function unreadModules(image: Image, { starts, ends }: Markers, leads: Leads, isAnyRead: boolean): Module[] {
  if (starts.length === 0 || ends.length === 0)
    return isAnyRead ? [] : [judgeUnread(image, undefined, leads)];
  return ends.slice(0, starts.length).map((end) => {
    const start = starts.findLast((each) => each < end);
    return judgeUnread(image, start === undefined ? undefined : { start, end }, leads);
  });
}

/** With several modules, neither a name nor a version says whose it is. */
function asOnlyModule(image: Image, module: Module): Module {
  const isSaid = module.findings.some(({ code }) => code === 'code-outside-range');
  return { ...module, version: versionOf(image), ...(isSaid ? {} : AUDIT_HINTS) };
}

function withFindings([first, ...rest]: readonly Module[], findings: readonly Finding[]): Module[] {
  return first ? [{ ...first, findings: [...first.findings, ...findings] }, ...rest] : [];
}

export function find(image: Image, { symbols }: SchemeOptions): Module[] {
  const markers = findMarkers(image);
  const names = new Names(symbols);
  const isNamedOrKeyed = (): boolean => names.hasBoundary || holdsUsualKey(image);
  if (image.kind === 'object') {
    // By the end marker alone, so that a static library is reported once.
    const isModule = markers.ends.length > 0 && isNamedOrKeyed();
    return isModule ? [{ ...unprovenModule(UNLINKED.message), findings: [UNLINKED] }] : [];
  }
  if ((markers.starts.length === 0 || markers.ends.length === 0) && !isNamedOrKeyed()) return [];

  const { checks, unread } = findChecks(image, markers, names.checkFunctions);
  if (checks.length === 0 && !isNamedOrKeyed()) return [];
  const others = unreadModules(image, unclaimed(markers, checks), { names, used: unread }, checks.length > 0);
  if (Math.max(markers.starts.length, markers.ends.length) > MAX_COPIES)
    others.push(unprovenModule(TOO_MANY));
  const modules = withFindings(
    [...checks.map((check) => judgeCheck(image, check)), ...others],
    others.length === 0 ? names.disagreement(image, checks) : [],
  );
  return modules.map((module) => (modules.length === 1 ? asOnlyModule(image, module) : module));
}
