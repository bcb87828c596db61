import { expect } from 'vitest';
import type { Image } from '../../../src/image/image.js';
import { mustRun } from '../../support/run.js';

/** Compares the loader's view of an image with what LLVM's tools print for the same file. */

interface Names {
  library: string | undefined;
  needed: string[];
  imports: string[];
  exports: string[];
}

function captured(text: string, pattern: RegExp): string[] {
  return [...text.matchAll(pattern)].map(([, name]) => name!);
}

function elfNames(path: string): Names {
  const text = mustRun('llvm-readelf-19', ['-W', '--dynamic', '--dyn-syms', path]);
  const symbols = [...text.matchAll(/^ *\d+: \w+ +\w+ (\w+) +\w+ +\w+ +(?:\[.*\] +)?(\w+) ([^@\s]+)/gm)];
  return {
    library: captured(text, /Library soname: \[(.*)\]/g).at(-1),
    needed: captured(text, /Shared library: \[(.*)\]/g),
    imports: symbols.filter(([, , section]) => section === 'UND').map(([, , , name]) => name!),
    exports: symbols
      .filter(([, type, section]) => section !== 'UND' && type !== 'TLS' && type !== 'SECTION')
      .map(([, , , name]) => name!),
  };
}

function peNames(path: string): Names {
  const text = mustRun('llvm-readobj-19', ['--coff-imports', '--coff-exports', path]);
  const imports = captured(text, /^Import \{([^]*?)^\}/gm).join();
  return {
    library: captured(mustRun('llvm-objdump-19', ['-p', path]), /^ DLL name: (.*)/gm)[0],
    needed: captured(imports, /^ {2}Name: (.*)/gm),
    imports: [...imports.matchAll(/Symbol: (\S*) \((\d+)\)/g)].map(
      ([, name, ordinal]) => name || `#${ordinal}`,
    ),
    exports: captured(text, /Name: (\S+)\n {2}RVA: 0x[1-9A-F]/g),
  };
}

function machONames(path: string): Names {
  const dump = (...options: string[]) => mustRun('llvm-objdump-19', ['--macho', ...options, path]);
  const commands = dump('--private-headers');
  const list = (...options: string[]) =>
    captured(mustRun('llvm-nm-19', ['-j', ...options, path]), /^_?(.+)/gm);
  const hasTrie = /LC_DYLD_(INFO|EXPORTS_TRIE)/.test(commands);
  return {
    library: captured(commands, /LC_ID_DYLIB\n.*\n +name (.*) \(/g)[0],
    needed: captured(commands, /LC_(?:LOAD|LOAD_WEAK|REEXPORT|LOAD_UPWARD)_DYLIB\n.*\n +name (.*) \(/g),
    // lld lists the lazy binder even where nothing binds to it.
    imports: list('--undefined-only').filter(
      (name) => name !== 'dyld_stub_binder' || !commands.includes('CHAINED_FIXUPS'),
    ),
    exports: hasTrie
      ? captured(dump('--exports-trie'), /^0x\w+ +_?(\S+)(?: \[weak_def\]| \[resolver.*)?$/gm)
      : list('--extern-only', '--defined-only'),
  };
}

function sorted({ library, needed, imports, exports }: Names): Names {
  const set = (names: string[]) => [...new Set(names)].sort();
  return { library, needed: set(needed), imports: set(imports), exports: set(exports) };
}

export function compareLoaderWithLlvm(path: string, { format, loader }: Image): void {
  const ours: Names = {
    library: loader.libraryName(),
    needed: [...loader.neededLibraries()],
    imports: loader.imports().map(({ name }) => name),
    exports: [...loader.exports.all()].map(({ name }) => name),
  };
  const theirs = (format === 'elf' ? elfNames : format === 'pe' ? peNames : machONames)(path);
  expect(sorted(ours)).toEqual(sorted(theirs));
}
