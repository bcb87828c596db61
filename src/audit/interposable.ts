import type { Finding } from '../schemes/module.js';
import { hashedSpans, type Subject } from './rule.js';
import { listNames, MAX_LISTED } from './wording.js';

/** The file is sound, but another image of the process can change what the module's names mean. */
export function interposable({ image, module }: Subject): Finding[] {
  const spans = hashedSpans(module);
  const names = new Set<string>();
  for (const { name, address } of spans.length > 0 ? (image.loader.interposable?.() ?? []) : []) {
    // An end marker lies just past its range.
    const isOwn = spans.some(({ start, end }) => address >= start && address <= end);
    if (isOwn && names.add(name).size === MAX_LISTED) break;
  }
  if (names.size === 0) return [];
  const message =
    `the library has the loader look up names of its own module, such as ${listNames([...names], String)}. A program or ` +
    'an earlier library that defines one, or that is not position-independent and takes its address, takes it ' +
    'over: then the self-test can fail, or unhashed code runs. Link the library with -Wl,-Bsymbolic';
  return [{ code: 'interposable', severity: 'info', message }];
}
