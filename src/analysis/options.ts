import type { SchemeName } from '../schemes/index.js';

/** A file's path, or its content. */
export type Input = string | Uint8Array;

export interface Options {
  /** Look only at the slices for this CPU. */
  readonly arch?: string | undefined;
  /** Look only for this scheme. */
  readonly scheme?: SchemeName | undefined;
  /** An unstripped twin or a debug file to take addresses from. */
  readonly symbols?: Input | undefined;
  /** The linker map of an AWS-LC DLL. */
  readonly map?: Input | undefined;
  /** The hash of a BoringSSL module whose file does not tell. */
  readonly hash?: 'sha256' | 'sha512' | undefined;
  /** The folder to which absolute paths and links lead. */
  readonly root?: string | undefined;
  /** The `fipsmodule.cnf` of an OpenSSL 3 provider. */
  readonly config?: string | undefined;
  /** For `verify`, `inspect` and `scan`: the object, such as `fipscanister.o`, that each module must be. */
  readonly canister?: Input | undefined;
  /** How a path is read. */
  readonly io?: 'auto' | 'read' | 'mmap' | undefined;
}
