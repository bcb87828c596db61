import { IncorekitError } from '../../src/io/errors.js';

export function orRefusal<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (error instanceof IncorekitError) return undefined;
    throw error;
  }
}
