import { createHash } from 'node:crypto';
import type { Members } from './archives.js';

/** Container images from layers that are already packed. */

const MEDIA_TYPE = 'application/vnd.oci.image';

export function digestOf(bytes: Buffer): string {
  return `sha256:${createHash('sha256').update(bytes).digest('hex')}`;
}

export function blobName(digest: string): string {
  return `blobs/${digest.replace(':', '/')}`;
}

const json = (value: unknown) => Buffer.from(JSON.stringify(value));

export interface ImagePlan {
  /** The bytes of each, or the descriptor of a blob that is written by other means. */
  layers: (Buffer | { digest: string; mediaType?: string; urls?: string[] })[];
  architecture?: string;
  name?: string;
}

/** The files of an OCI layout. */
export function ociLayout(...images: ImagePlan[]): Members {
  const files: Members = { 'oci-layout': json({ imageLayoutVersion: '1.0.0' }) };
  const blob = (type: string, bytes: Buffer) => {
    files[blobName(digestOf(bytes))] = bytes;
    return { mediaType: `${MEDIA_TYPE}.${type}`, digest: digestOf(bytes), size: bytes.length };
  };
  const manifests = images.map(({ layers, architecture = 'amd64', name }) => {
    const manifest = {
      schemaVersion: 2,
      config: blob('config.v1+json', json({ os: 'linux', architecture })),
      layers: layers.map((layer) => (Buffer.isBuffer(layer) ? blob('layer.v1.tar', layer) : layer)),
    };
    return {
      ...blob('manifest.v1+json', json(manifest)),
      annotations: { 'org.opencontainers.image.ref.name': name },
    };
  });
  return { ...files, 'index.json': json({ schemaVersion: 2, manifests }) };
}

/** The files that `docker save` wrote before version 25, with the top layer first and the manifest last. */
export function dockerSave(...layers: Buffer[]): Members {
  const names = layers.map((_, index) => `${index}/layer.tar`);
  const config = json({ os: 'linux', architecture: 'amd64', rootfs: { diff_ids: layers.map(digestOf) } });
  const configName = `${digestOf(config).slice('sha256:'.length)}.json`;
  return {
    ...Object.fromEntries(layers.map((layer, index) => [names[index], layer]).reverse()),
    [configName]: config,
    'manifest.json': json([{ Config: configName, RepoTags: ['app:1'], Layers: names }]),
  };
}
