import { functionsReferring } from '../../arch/survey.js';
import type { Image } from '../../image/image.js';
import { contains, segmentAt, spanAt } from '../../image/memory.js';
import { checkLimit } from '../../io/errors.js';
import { symbolsDisagree } from '../findings.js';
import type { Finding } from '../module.js';
import { DIGEST_OFFSET, readRecords, recordLength, type FipsRecord } from './record.js';
import { findMagic, MAX_MAGIC_HITS, recordSections } from './signs.js';

/** Tells the records that the program checks from mentions of the magic, and from copies. */

const MAX_RECORDS = 16;

/** Those whose magic or digest some code uses. It takes a search of the image, so ask only when in doubt. */
function usedByCode(image: Image, records: readonly FipsRecord[]): FipsRecord[] {
  const used = new Set<FipsRecord>();
  const targets = records.flatMap(({ address }) => [address, address + BigInt(DIGEST_OFFSET)]);
  for (const { references } of functionsReferring(image, targets)) {
    for (const record of records) {
      const span = spanAt(record.address, recordLength(image));
      if (references.some(({ address }) => contains(span, address))) used.add(record);
    }
    if (used.size === records.length) break;
  }
  return records.filter((record) => used.has(record));
}

/** A mention of the magic is followed by no addresses of this image. */
function hasLoadedRanges(image: Image, { ranges }: FipsRecord): boolean {
  return ranges?.every(({ start, end }) => start <= end && segmentAt(image, start)) ?? false;
}

/** The program never reads the record's pointer to itself, so code that uses a record counts for more. */
function choose(image: Image, candidates: readonly FipsRecord[], named: readonly bigint[]): FipsRecord[] {
  const likely = candidates.filter(
    (each) => each.pointsToItself || (each.hasMagic && hasLoadedRanges(image, each)),
  );
  const isWritable = ({ address }: FipsRecord): boolean => segmentAt(image, address)?.writable ?? false;
  const variables = likely.filter(isWritable);
  const selfPointing = (variables.length > 0 ? variables : likely).filter((each) => each.pointsToItself);
  if (selfPointing.length === 1 && variables.length <= 1) return selfPointing;
  checkLimit('go:fipsinfo records', selfPointing.length, MAX_RECORDS);
  const used = likely.length > 0 && image.kind !== 'object' ? usedByCode(image, likely) : [];
  // Each Go runtime has a record, whether or not it has the code that checks it.
  const textOf = ({ ranges }: FipsRecord): bigint | undefined => ranges?.[0]?.start;
  const isCopy = (record: FipsRecord): boolean =>
    !used.includes(record) && used.some((other) => textOf(other) === textOf(record));
  const chosen = likely.filter(
    (each) => used.includes(each) || (selfPointing.includes(each) && !isCopy(each)),
  );
  return chosen.length > 0 ? chosen : candidates.filter(({ address }) => named.includes(address));
}

/** The section is a lead, and stands alone only for a record that is damaged or not yet linked. */
export function findRecords(image: Image): { records: FipsRecord[]; findings: Finding[] } {
  const named = recordSections(image).map(({ start }) => start);
  const addresses = [...new Set([...findMagic(image), ...named])];
  checkLimit('possible go:fipsinfo records', addresses.length, MAX_MAGIC_HITS);
  const records = choose(image, readRecords(image, addresses), named);
  checkLimit('go:fipsinfo records', records.length, MAX_RECORDS);
  const strays = named.filter((start) => !records.some(({ address }) => address === start));
  const pairs = strays.map((start) => ({
    name: 'the go:fipsinfo record',
    named: start,
    loaded: records[0]?.address,
  }));
  return { records, findings: symbolsDisagree(pairs, 'the section table') };
}
