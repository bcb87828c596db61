import type {
  DiffReport,
  EmbedReport,
  FileReport,
  HmacReport,
  InspectReport,
  UnprovenError,
} from '../src/index.js';

/** `embed` lacked proof, and wrote nothing. */
export interface EmbedRefusal extends EmbedReport {
  readonly refusal: { readonly code: UnprovenError['code']; readonly message: string };
}

/** `hmac` had nothing to compare its value with. */
export interface HmacValue extends Omit<HmacReport, 'status' | 'expected'> {
  readonly status: 'computed' | 'written';
  readonly expected: null;
}

/** One line of what a command prints under --json. Later releases may add fields, and names of schemes, hashes and the like. */
export type JsonLine =
  FileReport | EmbedReport | EmbedRefusal | InspectReport | DiffReport | HmacReport | HmacValue;
