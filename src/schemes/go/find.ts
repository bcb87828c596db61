import type { AddressRange, Image } from '../../image/image.js';
import { lengthOf } from '../../image/memory.js';
import { coversZeroFill, hasText } from '../content.js';
import type { Finding, Module, Range, Recipe } from '../module.js';
import { computeDigest } from '../recipe.js';
import { findRecords } from './find-records.js';
import { DIGEST_LENGTH, DIGEST_OFFSET, RANGE_NAMES, type FipsRecord } from './record.js';

const PREAMBLE = 'go fips object v1\n';
const KEY_LENGTH = 32;
/** With no module, the text range holds one marker byte, padded to the alignment of a function. */
const MAX_EMPTY_TEXT = 64;
/** Only the code that checks the digest has this message. */
const CHECK_MESSAGE = 'fips140: verification mismatch';

type Content = 'checked' | 'unchecked' | 'emptied' | 'none';

const CONTENTS: Readonly<Record<Content, { version: string; finding: Finding }>> = {
  checked: {
    version: 'holds the Go Cryptographic Module',
    finding: {
      code: 'fips-mode-unknown',
      severity: 'info',
      message:
        'the program holds the Go crypto module. Every Go build has a digest, so it says nothing of FIPS ' +
        'mode, which GOFIPS140 at build time or GODEBUG=fips140 at run time selects',
    },
  },
  unchecked: {
    version: 'holds code of the Go Cryptographic Module, but not its check',
    finding: {
      code: 'no-self-check',
      severity: 'info',
      message:
        'the program holds code of the Go crypto module but not the check of its digest, so nothing reads ' +
        'the digest and it says nothing of FIPS mode',
    },
  },
  emptied: {
    version: 'holds the check of the Go Cryptographic Module, but hashes none of its code',
    finding: {
      code: 'empty-text',
      severity: 'warning',
      message:
        "the program holds the crypto module's check, but the hashed text is next to empty, so no code is " +
        'checked; build it again, and do not let a linker or an optimiser reorder its functions',
    },
  },
  none: {
    version: 'no crypto module',
    finding: {
      code: 'no-crypto-module',
      severity: 'info',
      message:
        'the program does not hold the Go crypto module. Every Go build has a digest; this one covers no ' +
        'code and says nothing of FIPS mode',
    },
  },
};

const UNLINKED: Finding = {
  code: 'unlinked-object',
  severity: 'info',
  message: 'this Go object is not linked yet, and the link changes the hashed bytes; embed after the link',
};

const ZERO_DIGEST: Finding = {
  code: 'not-embedded',
  severity: 'info',
  message:
    'the digest is all zero, as -buildmode=c-archive leaves it, so in FIPS mode the crypto module panics with ' +
    '"fips140: no verification checksum found"; run `incorekit embed` on the linked program',
};

function emptyRangesFinding(content: Content): Finding {
  return {
    code: 'empty-ranges-digest',
    severity: content === 'checked' || content === 'emptied' ? 'error' : 'warning',
    message:
      "the digest is that of four empty ranges, because Go read the record's pointers in place and the " +
      `linker (such as lld) left them zero. In FIPS mode the crypto module panics with "${CHECK_MESSAGE}"; ` +
      'run `incorekit embed`, or link with -Wl,--apply-dynamic-relocs',
  };
}

function damagedRecord(cause: string): Pick<Module, 'missing' | 'findings'> {
  const message = `the go:fipsinfo record ${cause}; no digest can mend that, so build the program again`;
  return { missing: message, findings: [{ code: 'damaged-record', severity: 'error', message }] };
}

function findDamage(image: Image, ranges: readonly AddressRange[]): string | undefined {
  if (ranges.some(({ start, end }) => start > end)) return 'has a reversed range';
  // Pointers that are all zero must not prove the digest of nothing.
  if (ranges.every(({ start, end }) => start === end)) return 'covers no bytes';
  return coversZeroFill(image, ranges) ? 'covers memory that the file does not hold' : undefined;
}

function recipeFor(ranges: readonly AddressRange[]): Recipe {
  const message = ranges.flatMap((range) => {
    const length = Buffer.alloc(8);
    length.writeBigUInt64BE(range.end - range.start);
    return [length, range];
  });
  return { hash: 'sha256', key: new Uint8Array(KEY_LENGTH), message: [Buffer.from(PREAMBLE), ...message] };
}

function isDigestOfEmptyRanges(image: Image, digest: Buffer): boolean {
  return digest.equals(computeDigest(image, recipeFor(RANGE_NAMES.map(() => ({ start: 0n, end: 0n })))));
}

function contentOf(image: Image, text: AddressRange | undefined): Content {
  const hasCheck = hasText(image, CHECK_MESSAGE);
  if (!text || lengthOf(text) <= MAX_EMPTY_TEXT) return hasCheck ? 'emptied' : 'none';
  return hasCheck ? 'checked' : 'unchecked';
}

function nameRanges(ranges: readonly AddressRange[]): Range[] {
  return RANGE_NAMES.flatMap((name, index) => {
    const range = ranges[index];
    const writableByDesign = name === 'noptrdata' || name === 'data';
    return range ? { name, ...range, startFoundBy: 'record', endFoundBy: 'record', writableByDesign } : [];
  });
}

function describeRecord(image: Image, { address, hasMagic, digest, ranges }: FipsRecord): Module {
  const isZero = digest.every((byte) => byte === 0);
  const known: Omit<Module, 'findings'> = {
    ranges: [],
    slot: {
      address: address + BigInt(DIGEST_OFFSET),
      length: DIGEST_LENGTH,
      encoding: 'raw',
      foundBy: 'record',
    },
    expectation: isZero ? { state: 'unpatched' } : { state: 'digest', digest },
  };
  if (!hasMagic) return { ...known, ...damagedRecord('has lost its magic') };
  if (image.kind === 'object') return { ...known, missing: UNLINKED.message, findings: [UNLINKED] };
  if (!ranges) return { ...known, ...damagedRecord('points into another image') };
  const damage = findDamage(image, ranges);
  if (damage) return { ...known, ...damagedRecord(damage) };

  const content = contentOf(image, ranges[0]);
  const { version, finding } = CONTENTS[content];
  const findings = [finding];
  if (isZero) findings.unshift(ZERO_DIGEST);
  else if (isDigestOfEmptyRanges(image, digest)) findings.unshift(emptyRangesFinding(content));
  return { ...known, version, ranges: nameRanges(ranges), recipe: recipeFor(ranges), findings };
}

export function find(image: Image): Module[] {
  const { records, findings } = findRecords(image);
  return records.map((record) => {
    const module = describeRecord(image, record);
    return { ...module, findings: [...module.findings, ...findings] };
  });
}
