import { segmentAt } from '../image/memory.js';
import { isMarked, StringTable } from '../image/strings.js';
import type { SymbolSource } from '../image/symbols.js';
import { malformed } from '../io/errors.js';
import type { Directories } from './directories.js';

const EXPORT_HEADER_SIZE = 40;

/** The exports that have names. */
export function exportSource(image: Directories): SymbolSource {
  return function* ({ fragments }) {
    const entry = image.optional.directory('export');
    if (!entry) return;
    const rest = image.from(entry.address, 'the export table');
    const header = rest.fields(0, EXPORT_HEADER_SIZE, 'the export table');
    const [addressCount, nameCount] = [header.u32(20), header.u32(24)];
    const addresses = image.table(header.u32(28), 4 * addressCount, 'the export address table');
    const pointers = image.table(header.u32(32), 4 * nameCount, 'the export name table');
    const ordinals = image.table(header.u32(36), 2 * nameCount, 'the export ordinal table');
    // Linkers put the names inside the directory's span, though nothing says that they must.
    const names = new StringTable(
      rest.slice(0, Math.min(entry.size, rest.size), 'the export table'),
      'the export table',
    );
    const marks = fragments && names.offsetsContaining(fragments);
    let index = -1;
    for (const run of pointers.entries(4, 'the export name table')) {
      for (let at = 0; at < run.length; at += 4) {
        index++;
        const pointer = run.view.getUint32(at, true);
        const within = pointer - entry.address;
        const isInside = within >= 0 && within < names.size;
        if (fragments && isInside && !(marks && isMarked(marks, within))) continue;
        const ordinal = ordinals.fields(2 * index, 2, 'an export ordinal').u16(0);
        if (ordinal >= addressCount) {
          throw malformed(
            `export ${index} has ordinal ${ordinal}, but there are only ${addressCount} addresses`,
          );
        }
        const relative = addresses.fields(4 * ordinal, 4, 'an export address').u32(0);
        // An address inside the directory is the name of another DLL's export.
        if (relative === 0 || (relative >= entry.address && relative < entry.address + entry.size)) continue;
        const isCode = segmentAt(image.space, image.address(relative))?.executable ?? false;
        const thumb = isCode && image.coff.machine.cpu === 'arm' && relative % 2 === 1;
        yield {
          name: isInside ? names.at(within) : image.name(pointer, 'an export name'),
          address: image.address(thumb ? relative - 1 : relative),
          size: 0,
          kind: isCode ? 'function' : 'object',
          thumb,
          local: false,
        };
      }
    }
  };
}
