import { Damage } from '../image/damage.js';
import { AddressSpace } from '../image/segments.js';
import { Dynamic } from './dynamic.js';
import {
  ET_REL,
  isLoaded,
  PF_W,
  PF_X,
  PT_DYNAMIC,
  PT_LOAD,
  SHF_ALLOC,
  SHF_EXECINSTR,
  SHF_WRITE,
  SHT_NOBITS,
  SHT_NOTE,
  type Headers,
} from './headers.js';
import { readSegments } from './layout.js';

/** A debug file keeps every section header, but of the loaded sections' bytes only the notes. */
function claimsToBeDebugFile({ sections }: Headers): boolean {
  const constant = sections.filter((s) => isLoaded(s) && s.type !== SHT_NOTE && !(s.flags & SHF_WRITE));
  const code = constant.filter(({ flags }) => flags & SHF_EXECINSTR);
  const telling = code.length > 0 ? code : constant;
  return telling.length > 0 && telling.every(({ type }) => type === SHT_NOBITS);
}

function hasSoundDynamicTable(headers: Headers, space: AddressSpace): boolean {
  const dynamic = new Dynamic(headers, space);
  return dynamic.get('SYMTAB') !== undefined && dynamic.strings().at(0) === '';
}

/** elfutils leaves the program's own headers in its debug file, where they lead into the debugging data. */
function startsInDebugData({ entry, programs, sections }: Headers): boolean {
  const home = programs.find(
    ({ type, address, memorySize }) => type === PT_LOAD && entry >= address && entry < address + memorySize,
  );
  if (!home) return true;
  const at = home.offset + Number(entry - home.address);
  const unloaded = sections.filter(({ index, flags }) => index > 0 && !(flags & SHF_ALLOC));
  // They follow one another up to the end of the file, apart from padding.
  const before = unloaded.filter(({ offset }) => offset <= at);
  return before.some(({ offset, size, alignment }) => at < offset + size + alignment);
}

function canBeLoaded(headers: Headers): boolean {
  const loads = headers.programs.filter(({ type }) => type === PT_LOAD);
  const code = loads.filter(({ flags }) => flags & PF_X);
  const telling = code.length > 0 ? code : loads.filter(({ flags }) => !(flags & PF_W));
  // binutils and LLVM keep a segment's size in memory, and in the file only its notes.
  if (!telling.some(({ fileSize, memorySize }) => fileSize > 0 && BigInt(fileSize) === memorySize))
    return false;
  const space = new AddressSpace(headers.reader, readSegments(headers, false));
  const isDynamic = headers.programs.some(({ type }) => type === PT_DYNAMIC);
  return isDynamic ? hasSoundDynamicTable(headers, space) : !startsInDebugData(headers);
}

/** Only section headers can say that a file is a debug file, so they are believed only if it could not run. */
export function isDebugOnly(headers: Headers): boolean {
  if (!claimsToBeDebugFile(headers)) return false;
  return headers.type === ET_REL || !new Damage().tolerate(() => canBeLoaded(headers));
}
