import { PT_NOTE } from '../elf/headers.js';
import { readElf } from '../elf/index.js';
import { findBuildId, findGoBuildId } from '../elf/notes.js';
import type { Image } from '../image/image.js';
import { readMemory } from '../image/memory.js';
import { IncorekitError } from '../io/errors.js';
import { Reader } from '../io/reader.js';
import { memorySource, type ByteSource } from '../io/source.js';
import type { LoadedImage } from './loaded-images.js';
import { ELF64_HEADER_SIZE } from './program-headers.js';
import { heldBytes, type Candidate, type Snapshot } from './snapshot.js';

/** Finds the file that an image was loaded from, and takes none that is not shown to be it. */

const MAX_NOTES_SIZE = 64 * 1024;

export interface BackingFile extends Candidate {
  readonly image: Image;
}

export function parseElf(source: ByteSource): Image {
  const reader = new Reader(source);
  const magic = reader.bytes(0, Math.min(ELF64_HEADER_SIZE, reader.size), 'the ELF header');
  const [image] = readElf(reader, magic) ?? [];
  if (!image) throw new IncorekitError('unknown-format', 'is not an ELF file');
  return image;
}

/** Takes a link-time address. */
type ReadBytes = (address: bigint, size: number) => Buffer | undefined;

function idInNotes(
  { programs, layout }: LoadedImage,
  read: ReadBytes,
  find: typeof findBuildId,
): string | undefined {
  for (const { type, address, fileSize, alignment } of programs) {
    const notes = type === PT_NOTE && read(address, Math.min(fileSize, MAX_NOTES_SIZE));
    const id = notes && find(new Reader(memorySource(notes), layout), alignment === 8 ? 8 : 4);
    if (id) return id;
  }
  return undefined;
}

/** The ID in memory, then the file's. Go's linker gives only its own kind a program header. */
function buildIds(snapshot: Snapshot, loaded: LoadedImage, image: Image): (string | undefined)[] {
  const inMemory: ReadBytes = (address, size) => heldBytes(snapshot, loaded.bias + address, size);
  const inFile: ReadBytes = (address, size) => readMemory(image, address, size);
  const usual = idInNotes(loaded, inMemory, findBuildId);
  if (usual !== undefined) return [usual, image.buildId()];
  const go = idInNotes(loaded, inMemory, findGoBuildId);
  return go === undefined ? [] : [go, idInNotes(loaded, inFile, findGoBuildId)];
}

function hasSameSegments({ segments }: Image, { loads }: LoadedImage): boolean {
  const mapped = loads.filter(({ memorySize }) => memorySize > 0n);
  return (
    mapped.length === segments.length &&
    segments.every(
      ({ start, end }, index) => mapped[index]?.address === start && mapped[index].memorySize === end - start,
    )
  );
}

function whyNot(
  snapshot: Snapshot,
  loaded: LoadedImage,
  { image, isMapped }: BackingFile,
): string | undefined {
  if (image.debugOnly) return 'is a debug file, which has no code';
  const [wanted, found] = buildIds(snapshot, loaded, image);
  if (wanted === undefined && !isMapped)
    return 'cannot be shown to be the file that was loaded, for want of a build ID in memory';
  if (wanted !== undefined && found !== wanted)
    return `has the build ID ${found ?? '(none)'}, but ${wanted} was loaded`;
  return hasSameSegments(image, loaded) ? undefined : 'has other segments than were loaded';
}

/** The file, whose source the caller closes, or why there is none. */
export function openBackingFile(snapshot: Snapshot, loaded: LoadedImage): BackingFile | string {
  let objection: string | undefined;
  for (const open of snapshot.candidates(loaded.mapping)) {
    let candidate: Candidate | undefined;
    let fault: string | undefined;
    try {
      candidate = open();
      if (!candidate) continue;
      const file = { ...candidate, image: parseElf(candidate.source) };
      fault = whyNot(snapshot, loaded, file);
      if (fault === undefined) return file;
    } catch (error) {
      if (!(error instanceof IncorekitError)) {
        candidate?.source.close();
        throw error;
      }
      fault = `cannot be used (${error.message})`;
    }
    candidate?.source.close();
    objection ??= `${candidate?.path ?? 'its file'} ${fault}`;
  }
  if (objection !== undefined) return objection;
  if (loaded.mapping.path === undefined) return 'it has no file';
  return loaded.mapping.deleted ? 'its file was deleted or replaced' : 'its file was not found';
}
