import { describe, expect, test } from 'vitest';
import { corpusEntries } from '../../corpus/manifest.js';
import { entryOf } from '../../src/arch/cpus.js';
import { returnValueOf, returnValuesAfterBitFlips } from '../../src/arch/evaluate.js';
import { surveyCode } from '../../src/arch/survey.js';
import { fileOffsetOf, spanAt } from '../../src/image/memory.js';
import { imageOf, symbolNamed } from '../image/support.js';
import { corpusBytes } from '../support/files.js';

const NAMED = corpusEntries({
  scheme: 'openssl-fips',
  symbols: 'all',
  state: 'unpatched',
  outcome: 'passes',
}).filter(({ modules }) => modules.length === 1 && modules[0]!.ranges.length > 0);

test.each(NAMED.filter(({ target }) => !target.endsWith('msvc')))(
  'the functions of $name return what they returned when it ran',
  ({ name, modules: [module] }) => {
    const image = imageOf(corpusBytes(name));
    const { start, end } = module!.ranges.find((range) => range.name === 'text')!;
    const returned = ['FIPS_text_start', 'FIPS_text_end'].map((getter) =>
      returnValueOf(image, entryOf(image, symbolNamed(image, getter))),
    );
    expect(returned).toMatchObject([start, end].map((address) => ({ address: BigInt(address) })));
  },
);

/** A corpus program with other instructions at the start of its code. */
function withCode(name: string, code: string) {
  const bytes = corpusBytes(name);
  const image = imageOf(bytes);
  const { start } = image.sections.find((section) => section.name === '.text')!;
  bytes.write(code.replaceAll(' ', ''), fileOffsetOf(image, start)!, 'hex');
  return { image, start };
}

describe('on x86-64', () => {
  function returned(code: string) {
    const { image, start } = withCode('elf-x64-aware', code);
    const value = returnValueOf(image, { address: start });
    return value.kind === 'address' ? Number(value.address - start) : value.kind;
  }
  const LEA_RAX = '488d0500000000';

  test.each([
    ['lea, and, ret', `${LEA_RAX} 4883e0fc c3`, 4],
    ['the same after endbr64, through rdx', 'f30f1efa 488d1500000000 4883e2fc 4889d0 c3', 8],
    ['a value that is saved on the stack', `${LEA_RAX} 50 31c0 58 c3`, 7],
    ['xor eax, eax', '31c0 c3', 'null'],
    ['an argument', '4889f8 c3', 'unknown'],
    ['an instruction that is not understood', `${LEA_RAX} 0f31 c3`, 'unknown'],
    ['branches that disagree', `${LEA_RAX} 7404 4883c004 c3`, 'unknown'],
    ['an endless loop', 'ebfe', 'unknown'],
    ['endless recursion', 'e8fbffffff c3', 'unknown'],
  ])('%s', (_name, code, expected) => expect(returned(code)).toBe(expected));

  test('evaluations that share a budget stop at its end', () => {
    const { image, start } = withCode('elf-x64-aware', `${LEA_RAX} ${'90'.repeat(200)} c3`);
    const entry = { address: start };
    const budget = { left: 300 };
    expect([1, 2].map(() => returnValueOf(image, entry, budget).kind)).toEqual(['address', 'unknown']);
    expect(budget.left).toBe(0);

    const lastBitTried = (left: number) => [...returnValuesAfterBitFlips(image, entry, { left })].at(-1)!;
    expect(lastBitTried(10_000).address).toBeLessThan(start + 8n);
    expect(lastBitTried(1_000_000).address).toBeGreaterThan(start + 8n);
  });
});

test.each([
  ['the nop that ends a dispatch group', '00004260'],
  ['a traceback table', '00000000 00000038'],
])('a ppc64le function finds its TOC after %s', (_name, filler) => {
  // blr; the filler; addis r2,r12,0; addi r2,r2,0; addi r3,r2,16; blr
  const { image, start } = withCode(
    'elf-ppc64le-aware',
    `2000804e ${filler} 00004c3c 00004238 10006238 2000804e`,
  );
  const entry = start + 4n + BigInt(filler.replaceAll(' ', '').length / 2);
  const references = [...surveyCode(image, spanAt(start, 32))].flatMap((facts) => facts.references);
  expect(references).toContainEqual(expect.objectContaining({ site: entry + 8n, address: entry + 16n }));
});
