import { SCHEME_NAMES } from '../src/index.js';
import type { OptionSpecs } from './command.js';

/** Options that several commands share. Their values can be passed to the library as they are. */

export const JSON_OPTION = {
  json: { type: 'boolean', describe: 'Print one JSON object a line' },
} as const satisfies OptionSpecs;

export const SELECTION_OPTIONS = {
  arch: { type: 'string', describe: 'Look only at the slices for this CPU' },
  scheme: {
    type: 'string',
    choices: SCHEME_NAMES,
    describe: 'Look only for this scheme',
  },
  hash: {
    type: 'string',
    choices: ['sha256', 'sha512'],
    describe: 'The hash of a BoringSSL module whose file does not tell',
  },
  root: { type: 'string', describe: 'The folder to which absolute paths and links lead' },
  io: { type: 'string', choices: ['auto', 'read', 'mmap'], describe: 'How to read files' },
} as const satisfies OptionSpecs;

export const ANALYSIS_OPTIONS = {
  ...SELECTION_OPTIONS,
  symbols: { type: 'string', describe: 'Take addresses from this unstripped twin or debug file' },
  config: { type: 'string', describe: 'The fipsmodule.cnf of an OpenSSL 3 provider' },
  map: { type: 'string', describe: 'The linker map of an AWS-LC DLL' },
} as const satisfies OptionSpecs;

export const CANISTER_OPTION = {
  canister: {
    type: 'string',
    describe: 'Prove that the module is this fipscanister.o, .lib or bcm.o, linked',
  },
} as const satisfies OptionSpecs;

export const STRICT_OPTION = {
  strict: { type: 'boolean', describe: 'Fail on warnings too' },
} as const satisfies OptionSpecs;

export const QUIET_OPTION = {
  quiet: { type: 'boolean', alias: 'q', describe: 'Print only what fails' },
} as const satisfies OptionSpecs;
