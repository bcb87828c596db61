import type { Image } from '../../image/image.js';
import type { Module, SchemeOptions } from '../module.js';
import { judge } from './judge.js';
import { disagreement, locate, namedVariables } from './locate.js';
import { readTables } from './tables.js';

const UNREAD =
  "the library has SymCrypt's integrity variables, but no code in it uses them as SymCrypt's self-test does; " +
  'the test is changed, damaged or left out of the link, so build the library again';

export function find(image: Image, { symbols }: SchemeOptions): Module[] {
  const tables = readTables(image);
  const named = namedVariables(symbols);
  const located = locate(image, tables, named);
  if (located === 'none') return [];
  if (located === 'unread')
    return [{ ranges: [], expectation: { state: 'unknown' }, missing: UNREAD, findings: [] }];
  const module = judge(image, tables, located);
  return [
    { ...module, findings: [...module.findings, ...disagreement(named, located, module.slot?.address)] },
  ];
}
