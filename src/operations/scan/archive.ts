import type { Reader } from '../../io/reader.js';
import { ArchiveTree, type TreeFile } from '../../tree/archive-tree.js';
import { compressesPlainData } from '../../tree/formats/index.js';
import type { Listing } from '../../tree/listing.js';
import type { BytePath } from '../../tree/names.js';
import { isCompression, type ArchiveKind } from '../../tree/sniff.js';
import { Unpacker } from '../../tree/unpack.js';
import type { Context } from './examine.js';
import { scanInterest } from './interest.js';
import { scanMembers } from './members.js';
import { addArchiveFailure } from './outcome.js';

/** `use` gets the context of the members, which are one archive deeper. */
export function withUnpacker(context: Context, use: (unpacker: Unpacker, inner: Context) => void): void {
  const { allowance, depth, outcome } = context;
  allowance.checkDepth(depth + 1);
  outcome.counts.archives++;
  const unpacker = new Unpacker(allowance, scanInterest(context.settings));
  try {
    use(unpacker, { ...context, depth: depth + 1 });
    unpacker.assertUnchanged();
  } finally {
    unpacker.close();
  }
}

/** A tar that was appended to has older versions of its files, which `allLayers` shows. */
function scanListing(path: string, listing: Listing, context: Context): void {
  const tree = new ArchiveTree(path, [listing], false);
  const all: TreeFile[] = [];
  tree.addLayer(context.settings.allLayers ? (file) => all.push(file) : undefined);
  context.outcome.counts.files += listing.contents.fileCount;
  scanMembers(tree, context.settings.allLayers ? all : tree.files(), context);
  listing.assertWhole();
}

/** Adds what an archive holds to the outcome. What was found before a failure stays there. */
export function scanArchive(
  path: string,
  name: BytePath,
  reader: Reader,
  kind: ArchiveKind,
  context: Context,
): void {
  const { allowance, depth, outcome } = context;
  try {
    if (isCompression(kind) && compressesPlainData(reader, kind, name, allowance)) return;
    withUnpacker(context, (unpacker, inner) =>
      scanListing(path, unpacker.listArchive(reader, kind, name), inner),
    );
    reader.source.assertUnchanged();
  } catch (error) {
    if (allowance.isSpent && depth > 0) throw error;
    addArchiveFailure(outcome, path, error);
  }
}
