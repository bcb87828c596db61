import type { Place } from '../../tree/tree.js';
import { hiddenHmacPath, nameOf, sideFileAt } from '../side-files/lookup.js';
import { isKernelImageName } from '../side-files/names.js';

/** Whether the file is a kernel that the initramfs checks, in whatever format it is. */
export function hasKernelSideFile({ tree, path }: Pick<Place, 'tree' | 'path'>): boolean {
  return isKernelImageName(path) && sideFileAt(tree, hiddenHmacPath(path, nameOf(path))).exists;
}
