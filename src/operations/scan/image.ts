import type { LayerReport } from '../../analysis/report.js';
import { ArchiveTree, type TreeFile } from '../../tree/archive-tree.js';
import type { ContainerImage } from '../../tree/images/find.js';
import type { Listing } from '../../tree/listing.js';
import { displayPath } from '../../tree/names.js';
import type { Tree } from '../../tree/tree.js';
import type { Unpacker } from '../../tree/unpack.js';
import { withUnpacker } from './archive.js';
import type { Context } from './examine.js';
import { listAll } from './layer-threads.js';
import { scanMembers, tagReports } from './members.js';
import { addArchiveFailure } from './outcome.js';

function layerReport({ layers, platform }: ContainerImage, index: number): LayerReport {
  return { digest: layers[index]?.digest ?? '', index, ...(platform !== undefined && { platform }) };
}

/** A layer that cannot be read is reported, and counts for as much of it as could be. */
function listLayers(
  store: Tree,
  image: ContainerImage,
  unpacker: Unpacker,
  context: Context,
): (Listing | undefined)[] {
  const { outcome, allowance } = context;
  const failures = new Map<number, unknown>();
  const noting = <T>(index: number, work: () => T): T | undefined => {
    try {
      return work();
    } catch (error) {
      // With layers left out, nothing is known of what will be mounted.
      if (allowance.isSpent) throw error;
      return void failures.set(index, error);
    }
  };
  const readers = image.layers.map((layer, index) => noting(index, () => unpacker.openLayer(store, layer)));
  const listings = listAll(readers, unpacker, context);
  for (const [index, layer] of image.layers.entries()) {
    outcome.counts.files += listings[index]?.contents.fileCount ?? 0;
    noting(index, () => listings[index]?.assertWhole());
    if (!failures.has(index)) continue;
    addArchiveFailure(outcome, store.display(layer.path), failures.get(index));
    tagReports(outcome.reports, outcome.reports.length - 1, layerReport(image, index));
  }
  return listings;
}

/** Judges each hidden file among the neighbours that it had in its own layer, and names it by that layer's file. */
function scanHidden(
  store: Tree,
  image: ContainerImage,
  tree: ArchiveTree,
  visible: readonly TreeFile[],
  context: Context,
): void {
  const keyOf = ({ layer, member }: TreeFile): string => `${layer} ${member.ordinal}`;
  const shown = new Set(visible.map(keyOf));
  for (const [index, layer] of image.layers.entries()) {
    const hidden: TreeFile[] = [];
    tree.addLayer((file) => shown.has(keyOf(file)) || hidden.push(file));
    scanMembers(tree, hidden, context, ({ member }) => ({
      path: `${store.display(layer.path)}!${displayPath(member.name)}`,
      layer: { ...layerReport(image, index), hidden: true },
    }));
  }
}

/** Scans an image as it will be mounted. `store` has its layers, and `path` names the folder that describes it. */
export function scanImage(store: Tree, path: string, image: ContainerImage, context: Context): void {
  const label = image.label === undefined ? path : `${path}!${image.label}`;
  if (image.label !== undefined && context.isExcluded(label)) return;
  try {
    withUnpacker(context, (unpacker, inner) => {
      const listings = listLayers(store, image, unpacker, inner);
      const mounted = new ArchiveTree(label, listings, true).addAllLayers();
      const visible = mounted.files();
      scanMembers(mounted, visible, inner, (file) => ({
        path: mounted.displayFile(file),
        layer: layerReport(image, file.layer),
      }));
      if (context.settings.allLayers)
        scanHidden(store, image, new ArchiveTree(label, listings, true), visible, inner);
    });
  } catch (error) {
    if (context.allowance.isSpent && context.depth > 0) throw error;
    addArchiveFailure(context.outcome, label, error);
  }
}
