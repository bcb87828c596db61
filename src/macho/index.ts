import { Damage } from '../image/damage.js';
import type { Image, Relocation } from '../image/image.js';
import { lazy } from '../image/lazy.js';
import { NO_LOADER } from '../image/loader.js';
import { relocationBudget, relocationsWithin } from '../image/relocations.js';
import { symbolTable } from '../image/symbols.js';
import type { Reader } from '../io/reader.js';
import { chainedFixups } from './chained-fixups.js';
import { classicRelocations, objectRelocations } from './classic-relocations.js';
import { Commands, layoutOf, MH_EXECUTE, MH_OBJECT, MH_PRELOAD } from './commands.js';
import { readSlices } from './fat.js';
import { importLookUp, type FixupContext } from './fixups.js';
import { encryptedRanges, readSlice } from './layout.js';
import { machOLoaderView } from './loader.js';
import { describeMachine, entryPointOf } from './machines.js';
import { opcodeFixups } from './opcode-fixups.js';
import { CodeSignature } from './signature.js';
import { exportSource, exportTrie, symbolSources } from './symbols.js';

const MH_PIE = 0x200000;
/** Beyond any real file, and within what a Set can hold. */
const MAX_REMEMBERED_BINDS = 4_000_000;

/** Leaves out a rebase or bind of a place that an earlier entry binds, so that each place counts once. */
function* withoutSuperseded(fixups: Iterable<Relocation>): Generator<Relocation> {
  const bound = new Set<bigint>();
  for (const fixup of fixups) {
    if (bound.has(fixup.address)) continue;
    if (fixup.symbol !== undefined && bound.size < MAX_REMEMBERED_BINDS) bound.add(fixup.address);
    yield fixup;
  }
}

function fixups(context: FixupContext): Iterable<Relocation> {
  const { commands, debugOnly } = context.slice;
  if (debugOnly) return [];
  if (commands.fileType === MH_OBJECT) return objectRelocations(context);
  const chains = commands.data('LC_DYLD_CHAINED_FIXUPS', 8, 'the chained fixups');
  if (chains) return chainedFixups(context, chains);
  return withoutSuperseded(
    commands.one('LC_DYLD_INFO') ? opcodeFixups(context) : classicRelocations(context),
  );
}

function readImage(reader: Reader): Image {
  const commands = new Commands(reader);
  const slice = readSlice(commands);
  const { fileType, flags } = commands;
  const isProgram = fileType === MH_EXECUTE || fileType === MH_PRELOAD;
  const damage = new Damage();
  const exported = lazy(() => exportSource(slice));
  const exports = symbolTable(() => [exported()]);
  const symbols = symbolTable(() => symbolSources(slice, exported, damage));
  const lookUp = importLookUp(() => (exportTrie(slice) ? exports : symbols));
  const signature = lazy(() => (slice.debugOnly ? undefined : CodeSignature.read(commands)));
  const image: Image = {
    format: 'macho',
    ...describeMachine(commands),
    layout: reader.layout,
    kind: fileType === MH_OBJECT ? 'object' : isProgram ? 'executable' : 'library',
    reader,
    segments: slice.space.segments,
    sections: slice.sectionHeaders.filter(({ loaded }) => loaded),
    placement: { base: slice.base, moves: isProgram && !(flags & MH_PIE) ? 'never' : 'always' },
    entryPoint: entryPointOf(commands, slice.base),
    usesFunctionDescriptors: false,
    encrypted: encryptedRanges(slice),
    debugOnly: slice.debugOnly,
    symbols,
    loader:
      slice.debugOnly || fileType === MH_OBJECT ? NO_LOADER : machOLoaderView(() => image, slice, exports),
    damage: () => damage.list(),
    buildId: () => commands.one('LC_UUID')?.slice(8, 16, 'the UUID').bytes.toString('hex'),
    relocations: (within) =>
      relocationsWithin(within, (sieve) => fixups({ slice, sieve, lookUp, spend: relocationBudget(reader) })),
    signature,
    followUpEdits: (edits) => signature()?.refresh(edits) ?? [],
  };
  return image;
}

export function readMachO(file: Reader, magic: Buffer): Image[] | undefined {
  const layout = layoutOf(magic);
  return (layout ? [file.withLayout(layout)] : readSlices(file, magic))?.map(readImage);
}
