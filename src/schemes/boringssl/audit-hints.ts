import type { Image } from '../../image/image.js';
import { segmentAt } from '../../image/memory.js';
import { hasText } from '../content.js';
import type { Module, Range } from '../module.js';

/** What the audit cannot know of this scheme. */

/** Only a build that makes its code readable for the test, as Android's does, has this message. */
const UNLOCK_MESSAGE = 'BoringSSL: mprotect';
/** The known-answer tests are in the module in every version. Which ciphers are has changed. */
const OWN_FUNCTIONS = ['BORINGSSL_self_test', 'boringssl_self_test_'];

function markUnlocked(image: Image, range: Range): Range {
  const isExecuteOnly = range.name === 'text' && segmentAt(image, range.start)?.readable === false;
  return isExecuteOnly && hasText(image, UNLOCK_MESSAGE) ? { ...range, unlockedForReading: true } : range;
}

export function withAuditHints(image: Image, module: Module, isAlone: boolean): Module {
  const ranges = module.ranges.map((range) => markUnlocked(image, range));
  // With several modules, a name does not say whose a function is.
  if (!isAlone) return { ...module, ranges };
  const ownsFunction = (name: string): boolean => OWN_FUNCTIONS.some((prefix) => name.startsWith(prefix));
  return { ...module, ranges, ownsFunction, functionNameFragments: OWN_FUNCTIONS };
}
