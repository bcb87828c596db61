import type { TreePath } from '../../tree/tree.js';

/** No real side file comes near this. A larger one is not read. */
export const MAX_SIDE_FILE_SIZE = 1 << 20;

const SIDE_FILE = /\.(hmac|chk|cnf)$/;
const COVERED_LIBRARY = /(^|\/)lib(nettle|hogweed|gmp|ssl|crypto)[-.][^/]*$/;
/** As the distributions name it for each CPU. */
const KERNEL_IMAGE = /(^|\/)(vmlinu[xz]|[bz]*Image|image)(-\d[^/]*)?$/;

export function isSideFileName(path: TreePath): boolean {
  return SIDE_FILE.test(path);
}

/** Whether a file may be a kernel, which its side file covers whatever its format is. */
export function isKernelImageName(path: TreePath): boolean {
  return KERNEL_IMAGE.test(path) && !SIDE_FILE.test(path);
}

/** Whether a scheme may open this file while it judges another. Of all others it asks only the name and kind. */
export function isReadAsNeighbour(path: TreePath, size: number): boolean {
  return SIDE_FILE.test(path) ? size <= MAX_SIDE_FILE_SIZE : COVERED_LIBRARY.test(path);
}
