import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { digest, embed, inspect, verify } from '../../src/index.js';
import { corpusBytes, corpusPath, tempFolder } from '../support/files.js';
import { codesOf } from '../support/reports.js';
import { coreOf, loaded, poke, STACK, type Process } from './samples.js';

const X64 = 'elf-x64-aware.embedded';
const root = corpusPath('');

const moduleOf = (process: Process) => verify(coreOf(process), { root }).modules[0]!;
const inFile = (name: string) => verify(corpusBytes(name)).modules[0]!;
const textOf = (name: string) => Number(inFile(name).ranges[0]!.address);

test.each([
  ['x86', 'cc'],
  ['arm', 'f001f0e7'],
  ['thumb', '01de'],
  ['mips', '0005000d'],
  ['ppc64le', '0800e07f'],
  ['riscv64', '0290'],
])('a dump for %s has the digest of its file until a breakpoint is set', (cpu, trap) => {
  const name = `elf-${cpu}-aware.embedded-stripped`;
  const process = loaded(name);
  const { computed, ranges } = inFile(name);
  expect(moduleOf(process)).toMatchObject({ status: 'valid', computed, memory: { startUp: 'not-run' } });
  poke(process, Number(ranges[0]!.address), trap);
  expect(moduleOf(process)).toMatchObject({
    status: 'mismatch',
    memory: { changes: [{ kind: 'breakpoint' }] },
  });
});

describe('a change in code', () => {
  const changeBy = (offset: number, hex: string) => {
    const process = loaded(X64);
    poke(process, textOf(X64) + offset, hex);
    return moduleOf(process).memory!.changes;
  };

  test('is a jump only if it leaves the module', () => {
    const target = `0x${(textOf(X64) + 5 + 0x100000).toString(16)}`;
    expect(changeBy(0, 'e900001000')).toMatchObject([
      { kind: 'jump', target: { address: target, path: null } },
    ]);
    expect(changeBy(0, 'e940000000')).toMatchObject([{ kind: 'other' }]);
  });

  test('is followed through a register', () => {
    expect(changeBy(0, '48b88877665544330000ffe0')).toMatchObject([
      { target: { address: '0x334455667788' } },
    ]);
  });

  test('is no breakpoint in the middle of an instruction', () => {
    expect(changeBy(1, 'cc')).toMatchObject([{ kind: 'other', symbol: 'FIPS_text_startX+0x1' }]);
  });
});

test('the report says which bytes came from where', () => {
  const process = loaded(X64);
  poke(process, textOf(X64), 'cc');
  const [text, rodata] = inFile(X64).ranges;
  expect(moduleOf(process).memory!.origins.slice(0, 2)).toEqual([
    { address: text!.address, length: text!.length, from: 'memory' },
    { address: rodata!.address, length: rodata!.length, from: 'file' },
  ]);
});

test('omitted pages are not taken from the file if another was mapped there', () => {
  const process = loaded(X64);
  process.regions.find(({ flags }) => flags & 1)!.file!.name = '/bssl-x64.so';
  expect(moduleOf(process)).toMatchObject({
    status: 'undetermined',
    computed: null,
    reason: expect.stringContaining('another file'),
  });
});

test('omitted pages prove nothing if the stack is omitted too', () => {
  const process = loaded(X64);
  process.regions.find(({ address }) => address === STACK)!.content = 0;
  expect(moduleOf(process)).toMatchObject({
    status: 'undetermined',
    reason: expect.stringContaining('coredump_filter'),
  });
});

test('a dump whose files are missing names them', () => {
  expect(verify(coreOf(loaded(X64)), { root: tempFolder() })).toMatchObject({
    status: 'undetermined',
    unexamined: { kind: 'core-dump', reason: expect.stringContaining(`/${X64} (its file was not found`) },
  });
});

test('an image in anonymous memory is examined, with names from --symbols', () => {
  const process = loaded(X64, 'all');
  poke(process, textOf(X64) + 0x20, 'cc');
  for (const region of process.regions) delete region.file;
  const { modules } = verify(coreOf(process), { symbols: corpusPath('elf-x64-aware.debug') });
  expect(modules).toMatchObject([{ status: 'mismatch', memory: { path: null, file: null } }]);
  expect(() => verify(coreOf(process), { symbols: corpusPath('elf-x64-probe.debug') })).toThrow(
    'another build',
  );
});

test("a library between another image's segments is found", () => {
  const process = loaded(X64);
  const last = process.regions.at(-2)!;
  const header = process.regions[0]!.content as Buffer;
  // The program's last segment claims all memory up to the stack.
  const entry = header.lastIndexOf(Buffer.from('0100000006000000', 'hex'), 64 + 56 * header.readUInt16LE(56));
  header.writeUInt32LE(STACK - last.address, entry + 40);
  process.regions.push(...loaded('bssl-x64.so.embedded', 'written', 0x10000000).regions.slice(0, -1));
  expect(verify(coreOf(process), { root }).modules).toMatchObject([{ scheme: 'boringssl', status: 'valid' }]);
});

test('code that is no ELF image is named beside the module', () => {
  const process = loaded(X64);
  const file = { name: '/plugin.dll', offset: 0 };
  process.regions.push({
    address: 0x80000000,
    size: 4096,
    flags: 5,
    content: Buffer.alloc(4096, 'MZ'),
    file,
  });
  expect(moduleOf(process).findings.at(-1)).toMatchObject({
    code: 'memory-not-examined',
    message: expect.stringContaining('/plugin.dll'),
  });
});

test('a library that is only read through a mapping is no module', () => {
  const process = loaded(X64);
  const content = Buffer.concat([corpusBytes('bssl-x64.so')], 0x8000);
  for (const address of [0x80000000, 0x90000000]) {
    process.regions.push({
      address,
      size: content.length,
      flags: 4,
      content,
      file: { name: '/bssl-x64.so', offset: 0 },
    });
  }
  const { modules } = inspect(coreOf(process), { root });
  expect(modules.map((module) => [module.scheme, codesOf(module).includes('memory-not-examined')])).toEqual([
    ['openssl-fips', false],
  ]);
});

test('segments are read in any order, and with their count in the first section header', () => {
  const process = loaded(X64);
  process.regions.reverse();
  const core = coreOf(process);
  core.writeUInt16LE(0xffff, 56);
  expect(verify(core, { root }).status).toBe('valid');
});

test.each<[string, (core: Buffer) => Buffer | number, string]>([
  ['is cut short in its notes', (core) => core.subarray(0, core.indexOf('CORE') + 8), 'cut short'],
  [
    'lists more mappings than it names',
    (core) => core.writeUInt32LE(99, core.indexOf('ELIF') + 12),
    'names only',
  ],
  [
    'has a reversed mapping',
    (core) => core.writeUInt32LE(0, core.indexOf('ELIF') + 36),
    'is empty or overlaps',
  ],
  ['has segments that overlap', (core) => core.writeUInt32LE(0x8000, 128 + 56 + 40), 'overlap at'],
])('a dump that %s is malformed', (_, damage, words) => {
  const core = coreOf(loaded(X64));
  const result = damage(core);
  expect(() => verify(typeof result === 'number' ? core : result, { root })).toThrow(words);
});

test('a fault in an option is not blamed on the mapped files', () => {
  expect(() => verify(coreOf(loaded(X64)), { root, map: 'absent.map' })).toThrow('the linker map');
  expect(() => verify(coreOf(loaded(X64)), { root, arch: 'arm64' })).toThrow('only for x86_64');
});

test('what needs a file refuses a dump', () => {
  for (const operation of [digest, embed]) expect(() => operation(coreOf(loaded(X64)))).toThrow('core dump');
});

test.each([0, -1, 1.5, 2 ** 31])('%d is no process ID', (pid) => {
  expect(() => verify({ pid })).toThrow('a process ID is a whole number');
});

describe("Go's build ID", () => {
  const hashes = (letter: string) => Array(4).fill(letter.repeat(20)).join('/');

  /** As Go's linker has it: its own note, at the end of the first page, is the only one with a program header. */
  function withGoId(file: Buffer, id: string): Buffer {
    const [load, note, at] = [64, 64 + 4 * 56, 0xf00];
    for (const field of [32, 40]) {
      file.writeUInt32LE(0x1000, load + field);
      file.writeUInt32LE(16 + id.length, note + field);
    }
    file.writeUInt32LE(at, note + 8);
    file.writeUInt32LE(0x400000 + at, note + 16);
    [4, id.length, 4].forEach((value, index) => file.writeUInt32LE(value, at + 4 * index));
    file.write(`Go\0\0${id}`, at + 12, 'latin1');
    return file;
  }

  function verifyWith(inDump: string, onDisk: string) {
    const [process, root] = [loaded(X64), tempFolder()];
    withGoId(process.regions[0]!.content as Buffer, inDump);
    writeFileSync(join(root, X64), withGoId(Buffer.from(corpusBytes(X64)), onDisk));
    return verify(coreOf(process), { root });
  }

  test('proves the file', () => {
    expect(verifyWith(hashes('a'), hashes('a'))).toMatchObject({
      status: 'valid',
      modules: [{ memory: { file: { provenBy: 'build-id' } } }],
    });
  });

  test.each([
    [hashes('a'), hashes('b'), `has the build ID ${hashes('b')}`],
    ['redacted', 'redacted', 'for want of a build ID'],
  ])('%s does not prove a file with %s', (inDump, onDisk, cause) => {
    const report = verifyWith(inDump, onDisk);
    expect([report.status, JSON.stringify(report)]).toEqual(['undetermined', expect.stringContaining(cause)]);
  });
});

test.each([
  ['crypto/internal/fips140/check.Verified', 'run'],
  ['crypto/internal/fips140/v1.0.0-c2097c7c/check.Verified', 'run'],
  ['example.com/check.Verified', 'unknown'],
])("a set variable named %s shows that Go's check has: %s", (name, startUp) => {
  const [program, root] = ['go-x64.embedded', tempFolder()];
  const file = Buffer.from(corpusBytes(program));
  // The last symbol, which is the record's and so is not zero, takes the name.
  const names = file.indexOf('\0app.c\0');
  file.write(`${name}\0`, names + 1);
  file.writeUInt32LE(1, names - 24);
  writeFileSync(join(root, program), file);
  expect(verify(coreOf(loaded(program)), { root }).modules[0]!.memory!.startUp).toBe(startUp);
});
