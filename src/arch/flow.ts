import type { Value } from './values.js';

/** Where control goes after an instruction. The machine's `pc` is by then that of the next one. */
export type Flow =
  | { readonly kind: 'next' }
  /** It does nothing, and may be filling the space between two functions. */
  | { readonly kind: 'padding' }
  /** Its length is known, but its effects only roughly: good enough to search by, not to prove by. */
  | { readonly kind: 'opaque' }
  | { readonly kind: 'trap' }
  /** A return is a jump. A branch may or may not be taken. A call has stored its return address. */
  | { readonly kind: 'jump' | 'branch' | 'call'; readonly target: Value };

export const NEXT: Flow = { kind: 'next' };
export const PADDING: Flow = { kind: 'padding' };
export const OPAQUE: Flow = { kind: 'opaque' };
export const TRAP: Flow = { kind: 'trap' };

export const jump = (target: Value): Flow => ({ kind: 'jump', target });
export const branch = (target: Value): Flow => ({ kind: 'branch', target });
export const call = (target: Value): Flow => ({ kind: 'call', target });
