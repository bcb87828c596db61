import { IncorekitError } from '../io/errors.js';
import type { ByteSource } from '../io/source.js';
import { sniffAppended } from './appended.js';
import { ArchiveTree } from './archive-tree.js';
import { readLayout } from './images/find.js';
import type { Interest } from './keeping.js';
import { Allowance, DEFAULT_LIMITS } from './limits.js';
import type { Listing } from './listing.js';
import { baseName, fromDisplayPath, toBytePath, type BytePath } from './names.js';
import { resolvePath } from './resolve.js';
import { isArchive, sniffReader } from './sniff.js';
import type { Place, Tree, TreePath } from './tree.js';
import { describeUnopened } from './unopened.js';
import { Unpacker } from './unpack.js';

/** Follows a path of the form `archive!member`, as `scan` prints it. */

export interface MemberSource extends ByteSource {
  readonly place: Place;
}

/** Each way to read a path as a container and what lies in it, since a name may itself hold a `!`. */
export function splitsOf(path: string): [string, string][] {
  return [...path.matchAll(/!/g)].map(({ index }) => [path.slice(0, index), path.slice(index + 1)]);
}

/** Says which file failed, since the caller knows only the whole path. */
function about<T>(label: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof IncorekitError)) throw error;
    throw new IncorekitError(error.code, `${label}: ${error.message}`, { cause: error });
  }
}

/** What was left unread might replace the member, or be its side file. */
function whole(listing: Listing): Listing {
  listing.assertWhole();
  return listing;
}

class Finder {
  /** Why nothing was found, if there is more to say than that. */
  hint = '';

  constructor(
    private readonly allowance: Allowance,
    private readonly unpacker: Unpacker,
  ) {}

  inArchive(
    source: ByteSource,
    label: string,
    name: BytePath,
    path: string,
    depth: number,
  ): Place | undefined {
    const reader = this.unpacker.hold(source);
    const tree = about(label, () => {
      const own = sniffReader(reader, name);
      const kind = isArchive(own) || typeof own === 'object' ? own : sniffAppended(reader, own);
      if (kind === undefined) throw new IncorekitError('not-found', 'is not an archive');
      if (typeof kind === 'object') throw new IncorekitError('unsupported', describeUnopened(kind));
      this.allowance.checkDepth(depth);
      return new ArchiveTree(
        label,
        [whole(this.unpacker.listArchive(reader, kind, name))],
        false,
      ).addAllLayers();
    });
    return this.inTree(tree, path, depth);
  }

  inImages(tree: Tree, folder: TreePath, label: string, path: string, depth: number): Place | undefined {
    const { images = [], problems: [problem] = [] } = readLayout(tree, folder) ?? {};
    const image = images.find((image) => image.label === undefined || path.startsWith(`${image.label}!`));
    if (problem) this.hint = `; ${tree.display(problem.path)} ${problem.error.message}`;
    else if (!image && images.length > 0) {
      this.hint = `; put one of its images before the path: ${images.map((other) => `${other.label}!`).join(', ')}`;
    }
    if (!image) return undefined;
    this.allowance.checkDepth(depth + 1);
    const listings = image.layers.map((layer) =>
      about(tree.display(layer.path), () =>
        whole(this.unpacker.listLayer(this.unpacker.openLayer(tree, layer))),
      ),
    );
    const mounted = new ArchiveTree(
      image.label ? `${label}!${image.label}` : label,
      listings,
      true,
    ).addAllLayers();
    return this.inTree(mounted, image.label ? path.slice(image.label.length + 1) : path, depth + 1);
  }

  private inTree(tree: ArchiveTree, path: string, depth: number): Place | undefined {
    const resolve = (name: string): ReturnType<typeof resolvePath> =>
      [toBytePath(name), fromDisplayPath(name)]
        .map((bytes) => resolvePath(tree, bytes))
        .find((found) => found?.entry);
    const own = resolve(path);
    for (const [outer, inner] of own ? [] : splitsOf(path)) {
      const container = resolve(outer);
      if (!container) continue;
      const label = tree.display(container.path);
      const found =
        container.entry?.kind === 'folder'
          ? this.inImages(tree, container.path, label, inner, depth)
          : this.inArchive(
              about(label, () => tree.open(container.path)),
              label,
              baseName(container.path),
              inner,
              depth + 1,
            );
      if (found) return found;
    }
    const inImage = this.inImages(tree, '/', tree.label, path, depth);
    return inImage ?? (own && { tree, path: own.path, isRooted: true });
  }
}

/** An archive on this machine, which is then closed with the member, or a folder that holds an image. */
export type Container = { readonly label: string } & (
  { readonly source: ByteSource } | { readonly folder: Tree }
);

export function openMember(
  container: Container,
  path: string,
  isNeighbour: Interest['isNeeded'],
): MemberSource {
  const parts = [path, ...splitsOf(path).flat(), ...path.split('!')];
  const wanted = new Set(parts.flatMap((part) => [toBytePath(part), fromDisplayPath(part)]).map(baseName));
  const allowance = new Allowance(DEFAULT_LIMITS, 'unpack it first');
  const unpacker = new Unpacker(allowance, {
    opensAll: false,
    isNeeded: (name, size) => wanted.has(baseName(name)) || isNeighbour(name, size),
  });
  try {
    const { label } = container;
    const finder = new Finder(allowance, unpacker);
    const place =
      'folder' in container
        ? finder.inImages(container.folder, '/', label, path, 0)
        : finder.inArchive(container.source, label, baseName(toBytePath(label)), path, 1);
    if (!place) throw new IncorekitError('not-found', `no such member in ${label}${finder.hint}`);
    if (place.tree.entry(place.path)?.kind !== 'file') {
      throw new IncorekitError('not-a-file', 'is a folder, not a regular file');
    }
    const member = place.tree.open(place.path);
    return {
      size: member.size,
      read: (offset, length, scratch) => member.read(offset, length, scratch),
      place,
      assertUnchanged: () => unpacker.assertUnchanged(),
      close: () => unpacker.close(),
    };
  } catch (error) {
    unpacker.close();
    throw error;
  }
}
