import { checkLimit, IncorekitError } from '../io/errors.js';
import type { ByteSource } from '../io/source.js';
import type { Listed, Listing } from './listing.js';
import { displayPath, type BytePath } from './names.js';
import { MAX_LINKS } from './resolve.js';
import type { Entry, Tree, TreePath } from './tree.js';

/** From the OCI image specification. */
const WHITEOUT_PREFIX = '.wh.';
const OPAQUE_WHITEOUT = '.wh..wh..opq';

/** It bounds memory. A whole distribution needs a tenth of this. */
const MAX_NODES = 2_000_000;

export interface TreeFile {
  readonly kind: 'file';
  /** Where it was put, with every link on the way followed. */
  readonly path: TreePath;
  readonly layer: number;
  /** The member that put it there, which may be a hard link. */
  readonly member: Listed;
  /** The member that has its bytes. */
  readonly content: Listed;
  readonly listing: Listing;
}

interface Folder {
  readonly kind: 'folder';
  readonly path: TreePath;
  readonly parent: Folder | undefined;
  readonly children: Map<BytePath, Node>;
  /** The last layer that has anything in it. */
  layer: number;
  /** The last layer that hid all that the lower ones have in it. */
  opaqueIn: number;
}

type Node = TreeFile | Folder | { readonly kind: 'link'; readonly target: BytePath; readonly layer: number };

function newFolder(path: TreePath, parent: Folder | undefined, layer: number): Folder {
  return { kind: 'folder', path, parent, children: new Map(), layer, opaqueIn: -1 };
}

/** The folder part of a member's name, and the last part, which is empty for the root. */
function splitName(name: BytePath): [BytePath, BytePath] {
  let end = name.length;
  while (end > 0 && name[end - 1] === '/') end--;
  const start = name.lastIndexOf('/', end - 1) + 1;
  const last = name.slice(start, Math.max(start, end));
  return last === '.' || last === '..' ? [name, ''] : [name.slice(0, start), last];
}

function* filesUnder(top: Node): Generator<TreeFile> {
  for (let pending = [top], node = pending.pop(); node; node = pending.pop()) {
    if (node.kind === 'file') yield node;
    else if (node.kind === 'folder') for (const child of node.children.values()) pending.push(child);
  }
}

/** A whiteout never hides what its own layer adds, in whatever order the two come. */
function hideLowerLayers(top: Folder, layer: number): void {
  for (let pending = [top], folder = pending.pop(); folder; folder = pending.pop()) {
    if (folder.opaqueIn === layer) continue;
    folder.opaqueIn = layer;
    for (const [name, child] of folder.children) {
      if (child.layer < layer) folder.children.delete(name);
      else if (child.kind === 'folder') pending.push(child);
    }
  }
}

/**
 * An archive as it would be unpacked, or the layers of an image as they would be mounted. It has the folders, the
 * links, and the files that are of interest or that a link may lead to. Other files only hide what they replace.
 */
export class ArchiveTree implements Tree {
  private readonly root = newFolder('', undefined, 0);
  private readonly linkTargets: ReadonlySet<BytePath>;
  private layer = -1;
  private nodeCount = 0;
  /** Members come folder by folder. */
  private lastFolder: { readonly name: BytePath; readonly folder: Folder } | undefined;
  /** Files that lost their place to a member which not every tool would put there. */
  private readonly contested: TreeFile[] = [];

  constructor(
    /** The archive's own path, as reports show it. */
    readonly label: string,
    private readonly listings: readonly (Listing | undefined)[],
    private readonly isImage: boolean,
  ) {
    this.linkTargets = new Set(listings.flatMap((listing) => [...(listing?.contents.linkTargets ?? [])]));
  }

  /** Applies the next listing, and tells `onFile` of each file that it adds. False if there is none. */
  addLayer(onFile?: (file: TreeFile) => void): boolean {
    if (this.layer + 1 >= this.listings.length) return false;
    const listing = this.listings[++this.layer];
    this.lastFolder = undefined;
    if (!listing) return true;
    for (const member of listing.entries()) {
      const node = this.apply(member, listing);
      if (node?.kind === 'file') onFile?.(node);
    }
    return true;
  }

  addAllLayers(): this {
    while (this.addLayer());
    return this;
  }

  private apply(member: Listed, listing: Listing): Node | undefined {
    const [folderName, name] = splitName(member.name);
    if (this.lastFolder?.name !== folderName)
      this.lastFolder = { name: folderName, folder: this.walk(folderName, true) };
    const { folder } = this.lastFolder;
    if (this.isImage && name.startsWith(WHITEOUT_PREFIX)) return void this.whiteOut(folder, name);
    const node = this.nodeFor(member, listing, folder, name);
    const isDoubtful = member.isAmbiguous || folderName.includes('../');
    if (name !== '') this.put(folder, name, node, isDoubtful);
    else if (node?.kind === 'file') this.contested.push(node);
    return node;
  }

  private nodeFor(member: Listed, listing: Listing, folder: Folder, name: BytePath): Node | undefined {
    const { layer } = this;
    const { type, target = '' } = member;
    if (type === 'link') return { kind: 'link', target, layer };
    if (type === 'folder') {
      const existing = folder.children.get(name);
      if (existing?.kind !== 'folder') return newFolder(`${folder.path}/${name}`, folder, layer);
      existing.layer = layer;
      return existing;
    }
    if (type === 'file') {
      if (member.kind === undefined && !this.linkTargets.has(name)) return undefined;
      return { kind: 'file', path: `${folder.path}/${name}`, layer, member, content: member, listing };
    }
    const [targetFolder, targetName] = splitName(target);
    const original =
      type === 'hard-link' ? this.walk(targetFolder, false)?.children.get(targetName) : undefined;
    if (original?.kind === 'file') return { ...original, path: `${folder.path}/${name}`, layer, member };
    return original?.kind === 'link' ? { ...original, layer } : undefined;
  }

  private put(folder: Folder, name: BytePath, node: Node | undefined, isDoubtful: boolean | undefined): void {
    const old = folder.children.get(name);
    if (old === node) return;
    if (old && old.kind !== 'file') this.lastFolder = undefined;
    if (old && !this.isImage) {
      // Tar does not remove a folder that has files, and leaves out a name with `..` in it.
      const isCertain = !isDoubtful && old.kind === 'file' && !old.member.name.includes('../');
      if (!isCertain) for (const file of filesUnder(old)) this.contested.push(file);
    }
    if (!node) return void folder.children.delete(name);
    checkLimit('folders, links and binaries in one archive', ++this.nodeCount, MAX_NODES);
    folder.children.set(name, node);
  }

  private whiteOut(folder: Folder, marker: BytePath): void {
    const name = marker.slice(WHITEOUT_PREFIX.length);
    const hidden = marker === OPAQUE_WHITEOUT ? folder : folder.children.get(name);
    if (hidden && hidden !== folder && hidden.layer < this.layer) folder.children.delete(name);
    else if (hidden?.kind === 'folder') hideLowerLayers(hidden, this.layer);
    this.lastFolder = undefined;
  }

  /** The folder that a member's path leads to, through links, as under chroot. */
  private walk(path: BytePath, creates: true): Folder;
  private walk(path: BytePath, creates: false): Folder | undefined;
  private walk(path: BytePath, creates: boolean): Folder | undefined {
    const pending = path.split('/').reverse();
    let folder = this.root;
    for (let name = pending.pop(), links = 0; name !== undefined; name = pending.pop()) {
      if (name === '..') folder = folder.parent ?? folder;
      if (name === '' || name === '.' || name === '..') continue;
      let child = folder.children.get(name);
      if (child?.kind === 'link' && ++links <= MAX_LINKS) {
        if (child.target.startsWith('/')) folder = this.root;
        pending.push(...child.target.split('/').reverse());
        continue;
      }
      if (child?.kind !== 'folder') {
        if (!creates) return undefined;
        this.put(folder, name, (child = newFolder(`${folder.path}/${name}`, folder, this.layer)), true);
      }
      if (creates) child.layer = this.layer;
      folder = child;
    }
    return folder;
  }

  private nodeAt(path: TreePath): Node | undefined {
    let node: Node | undefined = this.root;
    for (const name of path.split('/')) {
      if (name !== '') node = node?.kind === 'folder' ? node.children.get(name) : undefined;
    }
    return node;
  }

  /** The last part of every path, in no order. */
  *allNames(): Generator<BytePath> {
    for (let pending = [this.root], folder = pending.pop(); folder; folder = pending.pop()) {
      yield* folder.children.keys();
      for (const child of folder.children.values()) if (child.kind === 'folder') pending.push(child);
    }
  }

  /** In the order of the layers and their members. */
  files(): TreeFile[] {
    return [...filesUnder(this.root), ...this.contested].sort(
      (a, b) => a.layer - b.layer || a.member.ordinal - b.member.ordinal,
    );
  }

  /** A member of an archive keeps the spelling that it is stored under, unless that leads through a link. */
  displayFile({ path, member: { name } }: TreeFile): string {
    const isAsStored = !this.isImage && (name.includes('../') || `/${name}`.endsWith(path));
    return `${this.label}!${displayPath(isAsStored ? name : path.slice(1))}`;
  }

  display(path: TreePath): string {
    const node = this.nodeAt(path);
    if (node === this.root) return this.label;
    return node?.kind === 'file' ? this.displayFile(node) : `${this.label}!${displayPath(path.slice(1))}`;
  }

  entry(path: TreePath): Entry | undefined {
    const node = this.nodeAt(path);
    return node?.kind === 'link' ? { kind: 'link', target: node.target } : node && { kind: node.kind };
  }

  names(folder: TreePath): BytePath[] {
    const node = this.nodeAt(folder);
    return node?.kind === 'folder' ? [...node.children.keys()].sort() : [];
  }

  open(path: TreePath): ByteSource {
    const node = this.nodeAt(path);
    if (node?.kind !== 'file') throw new IncorekitError('not-found', 'no such file');
    return node.listing.open(node.content);
  }
}
