import { expect } from 'vitest';
import type { Image } from '../../../src/image/image.js';
import { fileOffsetOf } from '../../../src/image/memory.js';
import { mustRun } from '../../support/run.js';

/** Compares an image with what LLVM's tools print for the same file. */

function expectSame(what: string, ours: Iterable<string>, theirs: Iterable<string>): void {
  expect([...new Set(ours)].sort(), what).toEqual([...new Set(theirs)].sort());
}

function readobj(path: string, ...options: string[]): string {
  return mustRun('llvm-readobj-19', [...options, path]);
}

/** The `Key: value` lines of each `title { ... }` block. */
function blocks(text: string, title: string): Record<string, string>[] {
  return [...text.matchAll(new RegExp(`^( *)${title} \\{\\n([^]*?)^\\1\\}`, 'gm'))].map(([, , body]) =>
    Object.fromEntries([...body!.matchAll(/^ *(\w+): (.*)$/gm)].map(([, key, value]) => [key, value])),
  );
}

function firstWord(text: string | undefined): string {
  return text!.split(' ')[0]!;
}

function symbolsOf(image: Image): string[] {
  return [...image.symbols.all()].map(({ name, address }) => `${name} ${address}`);
}

function sectionsOf(image: Image): string[] {
  return image.sections.map(({ name, start, end }) => `${name} ${start} ${end - start}`);
}

const SHF_ALLOC = 2;
const SHF_TLS = 0x400;

function compareElf(path: string, image: Image): void {
  const json = readobj(path, '--elf-output-style=JSON', '-l', '-S', '--symbols', '--dyn-symbols', '-r');
  const [file] = JSON.parse(json);
  const unwrap = (list: object[] = []) => list.map((item) => Object.values(item)[0]);
  const sections = unwrap(file.Sections);
  const isObject = image.kind === 'object';
  if (!isObject) {
    const loads = unwrap(file.ProgramHeaders).filter((p) => p.Type.Name === 'PT_LOAD' && p.MemSize > 0);
    expectSame(
      'segments',
      image.segments.map((s) => `${s.start} ${s.end - s.start} ${s.offset} ${s.fileSize} ${s.executable}`),
      loads.map((p) => {
        const stored = image.debugOnly ? 0 : p.FileSize;
        return `${p.VirtualAddress} ${p.MemSize} ${p.Offset} ${stored} ${p.Flags.Value % 2 === 1}`;
      }),
    );
  }
  if (sections.length === 0) return;

  const isZeroFill = (s: (typeof sections)[0]) => s.Type.Name === 'SHT_NOBITS';
  const loaded = sections.filter(
    (s) => s.Flags.Value & SHF_ALLOC && s.Size > 0 && !(isZeroFill(s) && s.Flags.Value & SHF_TLS),
  );
  // The addresses of an object's zero-filled sections are our own choice.
  const addressOf = (s: (typeof sections)[0]) =>
    !isObject ? s.Address : isZeroFill(s) ? Number(image.sections[loaded.indexOf(s)]?.start) : s.Offset;
  expectSame(
    'sections',
    sectionsOf(image),
    loaded.map((s) => `${s.Name.Name} ${addressOf(s)} ${s.Size}`),
  );

  const symbols = [...unwrap(file.Symbols), ...unwrap(file.DynamicSymbols)].flatMap((symbol) => {
    const name = symbol.Name.Name.replace(/(.)@.*/, '$1');
    const section = sections[symbol.Section.Value];
    if (['Undefined', 'Common'].includes(symbol.Section.Name) || /^(\$[adtx]|$)/.test(name)) return [];
    if (['File', 'Section', 'TLS'].includes(symbol.Type.Name)) return [];
    if (isObject && !(section?.Flags.Value & SHF_ALLOC)) return [];
    const thumbBit = image.cpu === 'arm' && /Function|IFunc/.test(symbol.Type.Name) ? symbol.Value % 2 : 0;
    return `${name} ${symbol.Value - thumbBit + (isObject ? addressOf(section) : 0)}`;
  });
  expectSame('symbols', symbolsOf(image), symbols);

  if (image.debugOnly) return;
  const ours = [...image.relocations()].filter(({ type }) => !type.includes('GOT entry'));
  const theirs = new Map<string, string>();
  for (const { SectionIndex, Relocs } of file.Relocations) {
    const subject = sections[isObject ? sections[SectionIndex].Info : SectionIndex];
    if (!(subject.Flags.Value & SHF_ALLOC)) continue;
    for (const { Offset, Type } of unwrap(Relocs)) {
      // MIPS64 has three types in one.
      const type = Type.Name.split('/')[0];
      if (/_(NONE|RELAX|V4BX)$/.test(type)) continue;
      theirs.set(`${Offset + (isObject ? addressOf(subject) : 0)}`, type);
    }
  }
  expectSame(
    'relocations',
    ours.map(({ address }) => `${address}`),
    theirs.keys(),
  );
  if (isObject) return;
  expect(ours.length, 'relocations counted once').toBe(theirs.size);
  expectSame(
    'relocation types',
    // LLVM has no name for a few of GNU's types.
    ours.map(
      ({ address, type }) => `${address} ${theirs.get(`${address}`) === 'Unknown' ? 'Unknown' : type}`,
    ),
    [...theirs].map(([address, type]) => `${address} ${type}`),
  );
  expect(image.buildId()).toBe(/Build ID: (\w+)/.exec(readobj(path, '--notes'))?.[1]);
}

function compareMachO(path: string, image: Image): void {
  const text = readobj(path, '--sections', '--symbols', '--macho-segment');
  const isMetadata = (name: string) => ['__PAGEZERO', '__LINKEDIT', '__DWARF', '__LD'].includes(name);
  expectSame(
    'sections',
    sectionsOf(image),
    blocks(text, 'Section')
      .filter((s) => !isMetadata(firstWord(s.Segment)) && Number(s.Size) > 0)
      .map((s) => `${firstWord(s.Segment)},${firstWord(s.Name)} ${BigInt(s.Address!)} ${BigInt(s.Size!)}`),
  );
  const objdump = (...options: string[]) => mustRun('llvm-objdump-19', ['--macho', ...options, path]);
  const plain = (name: string) => name.replace(/^_/, '');
  expectSame('symbols', symbolsOf(image), [
    ...blocks(text, 'Symbol')
      .filter((s) => s.Type!.startsWith('Section'))
      .map((s) => `${plain(firstWord(s.Name))} ${BigInt(s.Value!)}`),
    ...[...objdump('--exports-trie').matchAll(/^(0x\w+) +(\S+)(?!.*\[absolute)(?= |$)/gm)].map(
      ([, at, name]) => `${plain(name!)} ${BigInt(at!)}`,
    ),
  ]);
  const places = [...image.relocations()].map(({ address }) => `${address}`);
  if (image.kind === 'object') {
    const starts = new Map(
      blocks(text, 'Section').map((s) => [`${firstWord(s.Segment)},${firstWord(s.Name)}`, s.Address!]),
    );
    const theirs = objdump('-r')
      .split('Relocation information (')
      .slice(1)
      .filter((part) => !isMetadata(part.split(',')[0]!))
      .flatMap((part) =>
        [...part.matchAll(/^([0-9a-f]{8}) /gm)].map(
          ([, at]) => `${BigInt(starts.get(part.split(')')[0]!)!) + BigInt(`0x${at}`)}`,
        ),
      );
    return expectSame('relocations', places, theirs);
  }
  expectSame(
    'segments',
    image.segments.map((s) => `${s.name} ${s.start} ${s.end - s.start} ${s.offset} ${s.fileSize}`),
    blocks(text, 'Segment')
      .filter((s) => !isMetadata(s.Name!))
      .map(
        (s) =>
          `${s.Name} ${BigInt(s.vmaddr!)} ${BigInt(s.vmsize!)} ${s.fileoff} ${image.debugOnly ? 0 : s.filesize}`,
      ),
  );
  const fixups = objdump('--rebase', '--bind', '--lazy-bind', '--weak-bind', '--dyld-info');
  expectSame(
    'fixups',
    places,
    [...fixups.matchAll(/^__\S+ +\S+ +(0x\w+)/gm)].map(([, at]) => `${BigInt(at!)}`),
  );
  expect(new Set(places).size, 'fixups counted once').toBe(places.length);
  expect(image.buildId()).toBe(
    /uuid (\S+)/.exec(objdump('--private-headers'))?.[1]!.replaceAll('-', '').toLowerCase(),
  );
}

function comparePe(path: string, image: Image): void {
  const tables = ['--coff-exports', '--coff-basereloc', '--coff-imports', '--coff-debug-directory'];
  const text = readobj(path, '--file-headers', '--sections', '--symbols', ...tables);
  const isObject = image.kind === 'object';
  const base = BigInt(/ImageBase: (\w+)/.exec(text)?.[1] ?? 0);
  const sections = blocks(text, 'Section').map((s) => ({
    name: firstWord(s.Name),
    offset: Number(s.PointerToRawData),
    start: isObject ? BigInt(s.PointerToRawData!) : base + BigInt(s.VirtualAddress!),
    size: Number(isObject ? s.RawDataSize : s.VirtualSize),
  }));
  const isLoaded = ({ name, size }: (typeof sections)[0]) =>
    size > 0 && !/^\.(z?debug|drectve|llvm_addrsig)/.test(name);
  for (const section of sections.filter(isLoaded)) {
    if (section.offset > 0) expect(fileOffsetOf(image, section.start)).toBe(section.offset);
    else if (isObject) section.start = image.sections.find(({ name }) => name === section.name)!.start;
  }
  expectSame(
    'sections',
    sectionsOf(image),
    sections.filter(isLoaded).map((s) => `${s.name} ${s.start} ${s.size}`),
  );

  const withoutThumbBit = (address: bigint) =>
    image.cpu === 'arm' && image.sections.some((s) => s.executable && address >= s.start && address < s.end)
      ? address & ~1n
      : address;
  expectSame('symbols', symbolsOf(image), [
    ...blocks(text, 'Symbol').flatMap((s) => {
      const section = sections[Number(/\((-?\d+)\)$/.exec(s.Section!)![1]) - 1];
      const name = image.cpu === 'x86' ? s.Name!.replace(/^_/, '') : s.Name!;
      const namesSection =
        !s.ComplexType!.startsWith('Function') && (s.AuxSymbolCount !== '0' || name.startsWith('.'));
      const isExternal = s.StorageClass!.startsWith('External');
      if (!section || !(isExternal || (/^(Static|Label)/.test(s.StorageClass!) && !namesSection))) return [];
      return `${name} ${withoutThumbBit(section.start + BigInt(s.Value!))}`;
    }),
    ...blocks(text, 'Export')
      .filter((e) => e.Name && e.RVA)
      .map((e) => `${e.Name} ${withoutThumbBit(base + BigInt(e.RVA!))}`),
  ]);
  if (isObject) return;

  const imports = [...text.matchAll(/^Import \{[^]*?ImportAddressTableRVA: (\w+)([^]*?)^\}/gm)].flatMap(
    ([, first, list]) =>
      [...list!.matchAll(/Symbol: (\S*) \((\d+)\)/g)].map(
        ([, name, ordinal], index) =>
          `${base + BigInt(Number(first) + index * image.layout.wordSize)} ${name || `#${ordinal}`}`,
      ),
  );
  expectSame(
    'relocations',
    [...image.relocations()].map(
      ({ address, type, symbol }) => `${address} ${symbol ?? type.replace('IMAGE_REL_BASED_', '')}`,
    ),
    [
      ...blocks(text, 'Entry')
        .filter(({ Type }) => Type !== 'ABSOLUTE')
        .map(
          ({ Address, Type }) => `${base + BigInt(Address!)} ${Type!.replace('ARM_MOV32(T)', 'THUMB_MOV32')}`,
        ),
      ...imports,
    ],
  );
  const [pdb] = blocks(text, 'PDBInfo');
  expect(image.buildId()).toBe(
    pdb && pdb.PDBGUID!.replace(/\W/g, '').toLowerCase() + Number(pdb.PDBAge).toString(16),
  );
}

export function compareWithLlvm(path: string, image: Image): void {
  ({ elf: compareElf, macho: compareMachO, pe: comparePe })[image.format](path, image);
}
