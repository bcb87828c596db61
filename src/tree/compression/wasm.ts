import { IncorekitError } from '../../io/errors.js';

/** Node's type declarations lack it, and `node --jitless` does too. */
declare const WebAssembly:
  | {
      Module: new (code: Uint8Array) => object;
      Instance: new (module: object, imports: object) => { readonly exports: unknown };
    }
  | undefined;

export interface WasmExports {
  /** Its buffer is replaced whenever it grows. */
  readonly memory: { readonly buffer: ArrayBuffer };
}

const IMPORTS = { env: { emscripten_notify_memory_growth: (): void => undefined } };

/** Lends instances of a decoder. One that is given back is used again, as its memory is dear to get. */
export class WasmPool<Exports extends WasmExports> {
  private module: object | undefined;
  private idle: Exports | undefined;

  constructor(private readonly base64: string) {}

  borrow(): Exports {
    const { idle } = this;
    this.idle = undefined;
    if (idle) return idle;
    const refusal =
      'needs WebAssembly to be unpacked, which this process cannot run; unpack it and scan that';
    if (typeof WebAssembly === 'undefined') throw new IncorekitError('unsupported', refusal);
    try {
      this.module ??= new WebAssembly.Module(Buffer.from(this.base64, 'base64'));
      return new WebAssembly.Instance(this.module, IMPORTS).exports as Exports;
    } catch (error) {
      // An instance reserves gigabytes of addresses, which `ulimit -v` may forbid.
      throw new IncorekitError('unsupported', refusal, { cause: error });
    }
  }

  giveBack(instance: Exports): void {
    this.idle = instance;
  }
}
