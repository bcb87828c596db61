import type { Image } from '../../image/image.js';
import { readMemory, sectionAt } from '../../image/memory.js';
import { coversZeroFill } from '../content.js';
import type { Finding, Module, Range } from '../module.js';
import { locate, PARTS } from './names.js';
import { moduleInfo } from './signs.js';
import { treatmentOf, type Treatment } from './tables.js';

/** Android's `fips140.ko`, and the storage module of Pixel phones. */

const DIGEST_LENGTH = 32;
const MAX_KEY_LENGTH = 1024n;

const TABLES_ASSUMED: Finding = {
  code: 'relocations-assumed',
  severity: 'warning',
  message:
    'the module has no fips140_rela_text, so the digest holds only if the kernel hands it its relocations, as ' +
    'the first ones with this module did. Build it with a kernel tree that copies them into the module',
};

function readKey(image: Image, address: bigint): Buffer | undefined {
  const room = (sectionAt(image, address)?.end ?? address) - address;
  const bytes = readMemory(image, address, Number(room < MAX_KEY_LENGTH ? room : MAX_KEY_LENGTH));
  return bytes?.includes(0) ? bytes.subarray(0, bytes.indexOf(0)) : undefined;
}

function versionOf(image: Image): string {
  const release = /^[\d.]+/.exec(moduleInfo(image, 'vermagic') ?? '')?.[0];
  const parts = [moduleInfo(image, 'name'), moduleInfo(image, 'version'), release && `for Linux ${release}`];
  return parts.filter(Boolean).join(' ');
}

function findingsOf({ fault }: Treatment): Finding[] {
  return fault === undefined ? [] : [{ code: 'relocation-in-range', severity: 'error', message: fault }];
}

function describe(image: Image): Module {
  const version = versionOf(image);
  const unproven = (missing: string): Module => {
    return { version, ranges: [], expectation: { state: 'unknown' }, missing, findings: [] };
  };
  const relocations = [...image.relocations()];
  const places = locate(image, relocations);
  if (typeof places === 'string') return unproven(places);
  const ranges = PARTS.map((name): Range => {
    return { name, ...places.ranges[name], startFoundBy: 'symbol', endFoundBy: 'symbol' };
  });
  const [key, stored] = [readKey(image, places.key), readMemory(image, places.slot, DIGEST_LENGTH)];
  if (!key || !stored || coversZeroFill(image, ranges)) {
    return unproven(
      'the file does not hold the key, the slot or a hashed range; use the module as it was linked',
    );
  }

  const isUnsealed = !stored.some(Boolean);
  const treatments = PARTS.map((part) => treatmentOf(image, part, places, relocations, isUnsealed));
  const findings = treatments.flatMap(findingsOf);
  if (treatments.some(({ assumed }) => assumed)) findings.push(TABLES_ASSUMED);
  return {
    version,
    ranges,
    recipe: { hash: 'sha256', key, message: treatments.map(({ message }) => message) },
    slot: { address: places.slot, length: DIGEST_LENGTH, encoding: 'raw', foundBy: 'symbol' },
    writes: () => ({ edits: treatments.flatMap(({ edits }) => edits) }),
    unsealable: findings[0] && `a digest alone may not make it pass: ${findings[0].message}`,
    expectation: isUnsealed ? { state: 'unpatched' } : { state: 'digest', digest: stored },
    findings,
  };
}

export function find(image: Image): Module[] {
  return [describe(image)];
}
