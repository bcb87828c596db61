import { expect, test } from 'vitest';
import { machineAt } from '../../src/arch/cpus.js';
import { followPaths, type PathCall } from '../../src/arch/paths.js';
import { fileOffsetOf } from '../../src/image/memory.js';
import { imageOf } from '../image/support.js';
import { corpusBytes } from '../support/files.js';

/** The second and third arguments of the last call on each path through some code. */
function lastArguments(program: string, code: string, thumbBit = 0n): string[] {
  const bytes = corpusBytes(program);
  const image = imageOf(bytes);
  const { start } = image.sections.find(({ name }) => name === '.text')!;
  bytes.write(code, fileOffsetOf(image, start)!, 'hex');
  const describe = ({ readings }: PathCall): string => `${readings[0]![1]!.value} ${readings[0]![2]!.value}`;
  const paths = [...followPaths(machineAt(image, { address: start | thumbBit })!)];
  return paths.flatMap((events) =>
    events
      .filter((event) => event.kind === 'call')
      .map(describe)
      .slice(-1),
  );
}

test('conditional ARM instructions in a row take effect together or not at all', () => {
  // mov r1, #1; mov r2, #2; cmp; addeq r1, #4; addeq r2, #4; blx r5
  expect(lastArguments('elf-arm-aware', '0110a0e30220a0e3000050e3041081020420820235ff2fe1f000f0e7')).toEqual([
    '5 6',
    '1 2',
  ]);
});

test('a branch agrees with the conditional instruction before it', () => {
  // mov r1, #1; mov r2, #2; cmp; addeq r1, #4; bne past the call; blx r5
  expect(lastArguments('elf-arm-aware', '0110a0e30220a0e3000050e3041081020000001a35ff2fe1f000f0e7')).toEqual([
    '5 2',
  ]);
});

test('either arm of a Thumb IT block takes effect, and never both', () => {
  // movs r1, #1; movs r2, #2; cmp; ite eq; moveq r1, #5; movwne r2, #6; blx r5
  expect(lastArguments('elf-arm-aware', '0121022200280cbf052140f20602a84700de', 1n)).toEqual(['5 2', '1 6']);
});

test('a register survives a call to a leaf function only if no path there writes it', () => {
  // esi = 1; edx = 2; call a function that may clear edx; call rbx
  expect(lastArguments('elf-x64-aware', 'be01000000ba02000000e804000000ffd30f0b85ff740231d2c3')).toEqual([
    '1 undefined',
  ]);
});

test('a loop that calls and branches, and whose paths never meet, gives a bounded number of events', () => {
  const bytes = corpusBytes('elf-x64-aware');
  const image = imageOf(bytes);
  const { start } = image.sections.find(({ name }) => name === '.text')!;
  // call rbx; je to the trap; jmp to the call; ud2
  bytes.write('ffd37402ebfa0f0b', fileOffsetOf(image, start)!, 'hex');
  let events = 0;
  for (const path of followPaths(machineAt(image, { address: start })!, () => 'call')) events += path.length;
  expect(events).toBeGreaterThan(10_000);
  expect(events).toBeLessThan(60_000);
});
