import { isaOf, machineAt } from '../../arch/cpus.js';
import { describeAddress, symbolsAt } from '../../audit/locate.js';
import type { AddressRange, Image, ImageSymbol, SymbolTable } from '../../image/image.js';
import { contains, lengthOf, readMemory, sectionAt, segmentAt, spanAt } from '../../image/memory.js';
import { hex } from '../../io/errors.js';
import { Reader } from '../../io/reader.js';
import { memorySource } from '../../io/source.js';
import { mappingAt } from '../../process/snapshot.js';
import { displayPath } from '../../tree/names.js';
import { breakpointOver } from './breakpoints.js';
import type { Run } from './compare.js';
import { LoadedBytes, type Resident } from './loaded-bytes.js';
import type { MemoryChange } from './report.js';

/** Says what each changed place is. */

const SHOWN_BYTES = 16;
/** How much is read round a change: enough for a hook and the address that it loads. */
const MARGIN = 64n;
const MAX_HOOK_INSTRUCTIONS = 8;
const MAX_DECODED_FUNCTION = 0x10000n;

/** The surroundings of a change, in the file and in memory. */
interface Window extends AddressRange {
  readonly stored: Buffer;
  readonly now: Buffer;
}

function windowRound(resident: Resident, run: AddressRange): Window {
  const limit = segmentAt(resident.image, run.start) ?? run;
  const [low, high] = [run.start - (run.start % 4n) - MARGIN, run.start + 2n * MARGIN];
  const span = { start: low > limit.start ? low : limit.start, end: high < limit.end ? high : limit.end };
  const now = new LoadedBytes(resident).read(span);
  return { ...span, now, stored: readMemory(resident.image, span.start, now.length) ?? now };
}

/** A few bytes of code as an image that lies where the process has them. */
function fragment({ image, loaded }: Resident, start: bigint, bytes: Buffer): Image {
  const access = { readable: true, writable: false, executable: true };
  const span = spanAt(start + loaded.bias, bytes.length);
  return {
    ...image,
    reader: new Reader(memorySource(bytes), image.layout),
    segments: [{ name: 'code', ...span, offset: 0, fileSize: bytes.length, ...access }],
    sections: [],
    placement: { base: span.start, moves: 'never' },
    relocations: () => [],
  };
}

/** Where the file's instruction that holds `address` starts, if its function can be decoded that far. */
function instructionStart(
  image: Image,
  address: bigint,
  symbol: ImageSymbol | undefined,
): bigint | undefined {
  if (symbol?.kind !== 'function' || address - symbol.address > MAX_DECODED_FUNCTION) return undefined;
  const machine = machineAt(image, { address: symbol.address | (symbol.thumb ? 1n : 0n) });
  if (!machine) return undefined;
  const here = (): bigint => machine.pc - machine.space.bias - (symbol.thumb ? 1n : 0n);
  for (let start = here(); ; start = here()) {
    machine.step();
    if (here() <= start) return undefined;
    if (here() > address) return start;
  }
}

/** Where the first jump or call leads that starts before `end`. */
function firstTarget(code: Image, start: bigint, end: bigint): bigint | undefined {
  const machine = machineAt(code, { address: start });
  for (let count = 0; machine && count < MAX_HOOK_INSTRUCTIONS && machine.pc < end; count++) {
    const flow = machine.step();
    if ('target' in flow) return flow.target;
    if (flow.kind === 'trap' || flow.kind === 'opaque') break;
  }
  return undefined;
}

interface Scene {
  readonly resident: Resident;
  /** The module's extent, by link-time address. */
  readonly module: readonly AddressRange[];
  readonly run: Run;
  readonly window: Window;
  readonly symbol: ImageSymbol | undefined;
}

function jumpOutOfModule(
  { resident, module, run, window, symbol }: Scene,
  start: bigint,
): bigint | undefined {
  const { image, loaded } = resident;
  const modes = symbol ? [symbol.thumb ? 1n : 0n] : isaOf(image)?.hasThumb ? [0n, 1n] : [0n];
  for (const mode of modes) {
    const [before, after] = [window.stored, window.now].map((bytes) =>
      firstTarget(fragment(resident, window.start, bytes), start + loaded.bias + mode, run.end + loaded.bias),
    );
    if (after === undefined || after === before) continue;
    if (!module.some((range) => contains(range, after - loaded.bias))) return after;
  }
  return undefined;
}

/** Whether breakpoints account for every changed byte. */
function isAllBreakpoints({ resident, run, window }: Scene): boolean {
  if (run.end > window.end) return false;
  for (let at = Number(run.start - window.start); at < run.end - window.start; at++) {
    if (window.now[at] !== window.stored[at] && !breakpointOver(resident.image, window.now, at)) return false;
  }
  return true;
}

function classify(scene: Scene): Pick<MemoryChange, 'kind' | 'target'> {
  const { resident, run, symbol } = scene;
  const { image, snapshot } = resident;
  if (run.relocation) return { kind: 'relocation' };
  const isCode = (sectionAt(image, run.start) ?? segmentAt(image, run.start))?.executable;
  if (!isCode) return { kind: 'other' };
  const alignment = BigInt(isaOf(image)?.alignment ?? 1);
  const known = instructionStart(image, run.start, symbol);
  // In the middle of an x86 instruction, 0xcc is only an operand.
  const isOperand = alignment === 1n && known !== undefined && known !== run.start;
  if (!isOperand && isAllBreakpoints(scene)) return { kind: 'breakpoint' };
  const target = jumpOutOfModule(scene, known ?? run.start - (run.start % alignment));
  if (target === undefined) return { kind: 'other' };
  const path = mappingAt(snapshot.mappings, target)?.path;
  return {
    kind: 'jump',
    target: { address: hex(target), path: path === undefined ? null : displayPath(path) },
  };
}

/** `module` is what a jump has to leave. Of `slots`, each is a stored digest that differs from the file's. */
export function describeChanges(
  resident: Resident,
  symbols: SymbolTable,
  module: readonly AddressRange[],
  { runs, slots }: { runs: readonly Run[]; slots: readonly AddressRange[] },
): MemoryChange[] {
  const all = [...runs, ...slots].sort((a, b) => Number(a.start - b.start));
  const starts = all.map(({ start }) => start);
  const holders = symbolsAt(resident.image, symbols, starts);
  return all.map((run) => {
    const symbol = holders.get(run.start);
    const window = windowRound(resident, run);
    const at = Number(run.start - window.start);
    const shown = (bytes: Buffer): string =>
      bytes.toString('hex', at, at + Math.min(lengthOf(run), SHOWN_BYTES));
    return {
      ...(slots.includes(run)
        ? { kind: 'slot' as const }
        : classify({ resident, module, run, window, symbol })),
      address: hex(run.start + resident.loaded.bias),
      linkAddress: hex(run.start),
      length: lengthOf(run),
      symbol: symbol ? describeAddress(run.start, symbol) : null,
      inFile: shown(window.stored),
      inMemory: shown(window.now),
    };
  });
}
