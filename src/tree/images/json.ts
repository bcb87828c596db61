import { IncorekitError, malformed } from '../../io/errors.js';
import { withTreeFile } from '../resolve.js';
import type { Tree, TreePath } from '../tree.js';

/** Registries refuse a manifest of a quarter of this. */
const MAX_JSON_SIZE = 16 * 1024 * 1024;

export function readJson(tree: Tree, path: TreePath): unknown {
  const text = withTreeFile(tree, path, (source) => {
    if (source.size > MAX_JSON_SIZE) throw malformed('is too large to describe an image');
    return source.read(0, source.size).toString();
  });
  if (text === undefined) throw new IncorekitError('not-found', 'is a part of the image, and is missing');
  try {
    return JSON.parse(text);
  } catch {
    throw malformed('should describe an image, but is not JSON');
  }
}

/** `undefined` if it cannot be read, for a file that the verdicts do not depend on. */
export function readOptionalJson(tree: Tree, path: TreePath): unknown {
  try {
    return readJson(tree, path);
  } catch (error) {
    if (error instanceof IncorekitError) return undefined;
    throw error;
  }
}

function valueAt(json: unknown, keys: readonly (string | number)[]): unknown {
  return keys.reduce((value, key) => (value instanceof Object ? Reflect.get(value, key) : undefined), json);
}

export function textAt(json: unknown, ...keys: (string | number)[]): string | undefined {
  const value = valueAt(json, keys);
  return typeof value === 'string' ? value : undefined;
}

export function listAt(json: unknown, ...keys: (string | number)[]): readonly unknown[] | undefined {
  const value = valueAt(json, keys);
  return Array.isArray(value) ? value : undefined;
}
