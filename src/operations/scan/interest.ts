import { parseBinary } from '../../analysis/open.js';
import { Reader } from '../../io/reader.js';
import { memorySource } from '../../io/source.js';
import { sonameOf } from '../../schemes/side-files/lookup.js';
import { isKernelImageName, isReadAsNeighbour, isSideFileName } from '../../schemes/side-files/names.js';
import { sniffAppended } from '../../tree/appended.js';
import type { ArchiveTree, TreeFile } from '../../tree/archive-tree.js';
import type { Interest } from '../../tree/keeping.js';
import { baseName, type BytePath } from '../../tree/names.js';
import { verifyBinary } from '../verify.js';
import type { Settings } from './outcome.js';

/** The SONAME, or nothing, of a binary that only a side file could make a module of. */
function dismiss(bytes: Buffer, settings: Settings): BytePath | undefined {
  try {
    const source = memorySource(bytes);
    const binary = parseBinary(null, source, settings);
    const { modules, unexamined } = verifyBinary(binary, settings);
    if (modules.length > 0 || unexamined || sniffAppended(new Reader(source), 'elf')) return undefined;
    return binary.images.map((image) => sonameOf(image) ?? '').join('');
  } catch {
    // It is kept, and fails in the same way when it is examined under its own name.
    return undefined;
  }
}

/** What a scan needs of an archive's members. */
export function scanInterest(settings: Settings): Interest {
  return {
    opensAll: true,
    isNeeded: (name, size) => isReadAsNeighbour(name, size) || isKernelImageName(name),
    dismiss: (bytes) => dismiss(bytes, settings),
  };
}

/** A side file is named after the file that it covers, or after that file's SONAME. */
function stemOf(name: BytePath): BytePath {
  return /^\.*([^.]*)/.exec(name)?.[1] ?? '';
}

/** Those of `files` that were dismissed, and that no side file anywhere in the tree can be about. */
export function settledAmong(files: readonly TreeFile[], tree: ArchiveTree): Set<TreeFile> {
  const dismissed = files.filter(({ content }) => content.note !== undefined);
  const stems = new Set<BytePath>();
  if (dismissed.length > 0)
    for (const name of tree.allNames()) if (isSideFileName(name)) stems.add(stemOf(name));
  const namesOf = ({ path, content }: TreeFile): BytePath[] => [
    baseName(path),
    content.note || baseName(path),
  ];
  const isCovered = (file: TreeFile): boolean => namesOf(file).some((name) => stems.has(stemOf(name)));
  return new Set(dismissed.filter((file) => !isCovered(file)));
}
