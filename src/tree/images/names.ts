import type { BytePath } from '../names.js';

/** A folder with no file of these names describes no image. */
export const LAYOUT_MARKERS: readonly BytePath[] = ['oci-layout', 'manifest.json'];

const LAYOUT_PART =
  /(^|\/)(oci-layout|version|(index|manifest)\.json|layer\.tar|(sha256:)?[\da-f]{64,}(\.[\w.]+)?)$/;

/** Whether a member may be a description or a layer of an image. */
export function mayBeLayoutPart(name: BytePath): boolean {
  return LAYOUT_PART.test(name);
}
