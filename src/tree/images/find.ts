import { IncorekitError, malformed } from '../../io/errors.js';
import { toBytePath, type BytePath } from '../names.js';
import { resolveFile } from '../resolve.js';
import type { Tree, TreePath } from '../tree.js';
import { listAt, readJson, readOptionalJson, textAt } from './json.js';

/** Reads what describes container images: an OCI layout, the output of `docker save`, or skopeo's `dir:`. */

export interface Layer {
  readonly path: TreePath;
  readonly digest: string;
  readonly isEncrypted?: boolean;
  /** It is fetched from elsewhere, so it need not be here. */
  readonly isForeign?: boolean;
}

/** Plain data, so that it can be sent to a thread. */
export interface ContainerImage {
  /** What tells it from the others in its folder, if there are any. It is a part of its files' paths. */
  readonly label: string | undefined;
  readonly platform: string | undefined;
  readonly layers: readonly Layer[];
}

export interface Layout {
  readonly images: readonly ContainerImage[];
  /** The descriptions that cannot be read. */
  readonly problems: readonly { readonly path: TreePath; readonly error: IncorekitError }[];
  /** A `leftover` is a blob that no manifest refers to any more. */
  roleOf(path: TreePath): 'layer' | 'leftover' | undefined;
}

interface Described extends Omit<ContainerImage, 'label'> {
  readonly name: string | undefined;
}

const DIGEST = /^([a-z\d]+(?:[+._-][a-z\d]+)*):([\w=-]+)$/;
const TAR_LAYER_TYPE = /^application\/vnd\.(oci\.image\.layer|docker\.image\.rootfs)\./;
const IMAGE_CONFIG_TYPE = /^application\/vnd\.(oci\.image\.config|docker\.container\.image)\.v1\+json$/;
const MAX_INDEX_DEPTH = 8;

function platformIn(json: unknown, ...keys: string[]): string | undefined {
  const parts = ['os', 'architecture', 'variant'].flatMap((key) => textAt(json, ...keys, key) || []);
  return parts.length > 1 ? parts.join('/') : undefined;
}

class LayoutReader {
  readonly images: Described[] = [];
  readonly problems: Layout['problems'][number][] = [];
  /** The blobs of signatures, charts and the like, which are files and not layers. */
  readonly artifacts = new Set<TreePath>();
  private readonly visited = new Set<TreePath>();

  constructor(
    private readonly tree: Tree,
    /** With a slash at its end. */
    private readonly folder: TreePath,
  ) {}

  private has(path: TreePath): boolean {
    return resolveFile(this.tree, path) !== undefined;
  }

  read(): void {
    const manifest = readOptionalJson(this.tree, `${this.folder}manifest.json`);
    const saved =
      listAt(manifest)?.filter((entry) => textAt(entry, 'Config') && listAt(entry, 'Layers')) ?? [];
    if (this.has(`${this.folder}oci-layout`))
      this.follow(`${this.folder}index.json`, undefined, 0, saved.length > 0);
    else if (listAt(manifest, 'layers') && this.has(`${this.folder}version`)) {
      this.follow(`${this.folder}manifest.json`, undefined, 0, false);
    }
    for (const entry of saved) this.addSaved(entry);
  }

  private blobOf(descriptor: unknown): TreePath {
    const [, algorithm, encoded] = DIGEST.exec(textAt(descriptor, 'digest') ?? '') ?? [];
    if (encoded === undefined) throw malformed('refers to a part of the image without a valid digest');
    return this.folder + (this.has(this.folder + encoded) ? encoded : `blobs/${algorithm}/${encoded}`);
  }

  /** Docker's index names every platform of an image, but it saves only those that were pulled. */
  private follow(
    path: TreePath,
    descriptor: unknown,
    depth: number,
    isFromDocker: boolean,
    name?: string,
  ): void {
    if (this.visited.has(path) || (isFromDocker && !this.has(path))) return;
    this.visited.add(path);
    try {
      const json = readJson(this.tree, path);
      const layers = listAt(json, 'layers');
      if (layers) return this.addManifest(json, layers, platformIn(descriptor, 'platform'), name);
      const manifests = listAt(json, 'manifests') ?? (isFromDocker && depth === 0 ? [] : undefined);
      if (!manifests) throw malformed('is neither an index nor a manifest of a known form');
      if (depth >= MAX_INDEX_DEPTH) throw malformed(`is an index nested more than ${MAX_INDEX_DEPTH} deep`);
      for (const inner of manifests) {
        const annotation = (key: string): string | undefined => textAt(inner, 'annotations', key);
        const ownName =
          annotation('io.containerd.image.name') ?? annotation('org.opencontainers.image.ref.name');
        this.follow(this.blobOf(inner), inner, depth + 1, isFromDocker, name ?? ownName);
      }
    } catch (error) {
      if (!(error instanceof IncorekitError)) throw error;
      this.problems.push({ path, error });
    }
  }

  private addManifest(
    json: unknown,
    descriptors: readonly unknown[],
    platform?: string,
    name?: string,
  ): void {
    const types = descriptors.map((descriptor) => textAt(descriptor, 'mediaType'));
    const configType = textAt(json, 'config', 'mediaType');
    const isImage = configType === undefined || IMAGE_CONFIG_TYPE.test(configType);
    if (!isImage || types.some((type) => type !== undefined && !TAR_LAYER_TYPE.test(type))) {
      for (const descriptor of descriptors) this.artifacts.add(this.blobOf(descriptor));
      return;
    }
    const layers = descriptors.map((descriptor, index) => ({
      path: this.blobOf(descriptor),
      digest: textAt(descriptor, 'digest') ?? '',
      isEncrypted: types[index]?.endsWith('+encrypted') ?? false,
      isForeign: listAt(descriptor, 'urls') !== undefined,
    }));
    const digest = textAt(json, 'config', 'digest');
    const config = digest && readOptionalJson(this.tree, this.blobOf({ digest }));
    this.images.push({ name, platform: platform ?? platformIn(config), layers });
  }

  /** An entry of the manifest.json that `docker save` writes. Its older form names a layer by no digest. */
  private addSaved(entry: unknown): void {
    const config = readOptionalJson(this.tree, this.folder + toBytePath(textAt(entry, 'Config') ?? ''));
    const layers = (listAt(entry, 'Layers') ?? []).map((_, index) => {
      const name = textAt(entry, 'Layers', index) ?? '';
      const blobDigest = /^blobs\/([^/]+)\/([^/]+)$/.exec(name)?.slice(1).join(':');
      const digest = blobDigest ?? textAt(config, 'rootfs', 'diff_ids', index) ?? name;
      return { path: this.folder + toBytePath(name), digest };
    });
    this.images.push({ name: textAt(entry, 'RepoTags', 0), platform: platformIn(config), layers });
  }
}

/** An image may be listed under several tags, and Docker lists each in both of its forms. */
function withoutRepeats(images: readonly Described[]): Described[] {
  const byLayers = new Map<string, Described>();
  for (const image of images) {
    const key = image.layers.map(({ path }) => path).join('\0');
    if (!byLayers.has(key)) byLayers.set(key, image);
  }
  return [...byLayers.values()];
}

/** By the shortest description that tells them apart. */
function labelled(images: readonly Described[]): ContainerImage[] {
  const candidates = [
    images.map(({ platform }) => platform),
    images.map(({ name }) => name),
    images.map(({ name, platform }) => name && platform && `${name}/${platform}`),
  ];
  const labels = candidates.find((all) => all.every(Boolean) && new Set(all).size === images.length);
  return images.map(({ platform, layers }, index) => ({
    label: images.length === 1 ? undefined : (labels?.[index] ?? `image-${index + 1}`),
    platform,
    layers,
  }));
}

/** The images that `folder` describes; `undefined` if it is no layout. */
export function readLayout(tree: Tree, folder: TreePath): Layout | undefined {
  const prefix: BytePath = folder.endsWith('/') ? folder : `${folder}/`;
  const reader = new LayoutReader(tree, prefix);
  reader.read();
  const { problems, artifacts } = reader;
  const images = labelled(withoutRepeats(reader.images));
  if (images.length + problems.length === 0) return undefined;
  const layers = new Set(images.flatMap((image) => image.layers.map(({ path }) => resolveFile(tree, path))));
  return {
    images,
    problems,
    roleOf(path) {
      if (layers.has(path)) return 'layer';
      const isLeftover = problems.length === 0 && path.startsWith(`${prefix}blobs/`) && !artifacts.has(path);
      return isLeftover ? 'leftover' : undefined;
    },
  };
}
