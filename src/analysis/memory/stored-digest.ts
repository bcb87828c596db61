import type { AddressRange } from '../../image/image.js';
import { addressOfOffset, lengthOf, readMemory, spanAt } from '../../image/memory.js';
import type { Expectation, Module, Slot } from '../../schemes/module.js';
import type { FoundModule } from '../find-modules.js';
import { LoadedBytes } from './loaded-bytes.js';
import type { MemoryReport } from './report.js';

/** What the check would compare its digest with now, and whether the start-up code has run. */

export interface StoredDigest {
  readonly expectation: Expectation;
  readonly startUp: MemoryReport['startUp'];
  /** The places of the digest that do not hold what the file calls for. */
  readonly changed: readonly AddressRange[];
}

/**
 * Go's check sets it once the digest has been found right. Outside FIPS mode the check is skipped. A frozen module,
 * as in GOFIPS140=v1.0.0, has its version in the path.
 */
const GO_VERIFIED = /^crypto\/internal\/fips140\/(v[^/]+\/)?check\.Verified$/;

function loadedSlot({ resident }: LoadedBytes, { slot, fileSlot }: Module): Slot | undefined {
  const address = fileSlot && addressOfOffset(resident.image, fileSlot.offset);
  return slot ?? (fileSlot && address !== undefined ? { ...fileSlot, address } : undefined);
}

function decode(content: Buffer, { encoding }: Slot): Expectation {
  if (encoding === 'raw') return { state: 'digest', digest: content };
  const text = content.toString('latin1');
  return /^[0-9a-f]+$/i.test(text)
    ? { state: 'digest', digest: Buffer.from(text, 'hex') }
    : { state: 'wrong' };
}

function readSlot(bytes: LoadedBytes, module: Module): Omit<StoredDigest, 'startUp'> {
  const slot = loadedSlot(bytes, module);
  if (!slot) return { expectation: module.expectation, changed: [] };
  const span = spanAt(slot.address, slot.length);
  const now = bytes.read(span);
  const isAsStored = readMemory(bytes.resident.image, slot.address, slot.length)?.equals(now);
  return isAsStored
    ? { expectation: module.expectation, changed: [] }
    : { expectation: decode(now, slot), changed: [span] };
}

function goStartUp({ resident }: LoadedBytes, { symbols }: FoundModule): StoredDigest['startUp'] {
  const flag = symbols.find(['/check.Verified']).find(({ name }) => GO_VERIFIED.test(name));
  if (!flag) return 'unknown';
  const aside = new LoadedBytes(resident);
  const [value] = aside.read(spanAt(flag.address, 1));
  return aside.obstacle !== undefined ? 'unknown' : value ? 'run' : 'not-run';
}

/** `hasFile`: the image holds the variables' initial values, as one that is made of memory does not. */
export function readStoredDigest(bytes: LoadedBytes, found: FoundModule, hasFile: boolean): StoredDigest {
  const { module, image, scheme } = found;
  const slot = readSlot(bytes, module);
  const copy = module.runTimeCopy;
  if (!copy) return { ...slot, startUp: scheme === 'go' ? goStartUp(bytes, found) : 'unknown' };
  const now = bytes.read(copy);
  if (bytes.obstacle !== undefined) return { ...slot, startUp: 'unknown' };
  // The variable starts as zeros, or as 00 ff and zeros.
  const isBlank = now.every((byte, index) => byte === 0 || (index === 1 && byte === 0xff));
  if (isBlank) return { ...slot, startUp: 'not-run' };
  const isPreset = hasFile && readMemory(image, copy.start, lengthOf(copy))?.equals(now);
  const isDecoded = slot.expectation.state === 'digest' && now.equals(slot.expectation.digest);
  return {
    expectation: { state: 'digest', digest: now },
    startUp: isPreset ? 'unknown' : 'run',
    changed: isPreset || isDecoded ? slot.changed : [...slot.changed, copy],
  };
}
