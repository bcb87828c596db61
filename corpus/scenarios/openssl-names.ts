/** Files of the OpenSSL kind whose symbols and section headers mislead, and those with several modules. */
import { offsetOfOnly, overwritten, withBitFlipped } from '../lib/layout.js';
import {
  buildSealed,
  linkCopies,
  Names,
  observe,
  PROBE,
  sealCopies,
  withSymbolValues,
} from '../lib/openssl-faults.js';
import { runBytes, SOURCES, type Program } from '../lib/program.js';
import type { Scenario } from '../lib/scenarios.js';
import type { Verdict } from '../scenario.js';

const DISAGREE = { 'symbols-disagree': 'warning' } as const;
/** `mov %edi, %eax; ret` */
const NO_CIPHER = Buffer.from('89f8c3', 'hex');
const SHT_NOBITS = 8;

const symtabLeadsToCopy = (name: string, type: Program['type']): Scenario => ({
  name,
  async build(workshop) {
    const program: Program = { ...PROBE, type, sources: [...SOURCES, 'spare_room.c'] };
    await buildSealed(workshop, program);
    const names = await Names.of(workshop, program);
    const [start, end] = [names.address('FIPS_text_start'), names.address('app_main')];
    const shift = names.address('spare_room') - start;
    const bytes = await withSymbolValues(workshop, 'app', (_, at) =>
      at >= start && at < end ? at + shift : undefined,
    );
    bytes.copy(bytes, names.offset('spare_room'), names.offset('FIPS_text_start'), names.offset('app_main'));
    workshop.write('app', overwritten(bytes, names.offset('fips_cipher_round'), NO_CIPHER));
    workshop.note(
      "copy the module's code to spare_room, point .symtab at the copy, and stub the real cipher",
    );
    const expected = { file: 'app', run: 'fails', statuses: ['mismatch'], findings: DISAGREE } as const;
    return { verdicts: [await observe(workshop, program, expected)] };
  },
});

const wrongSymbolValue: Scenario = {
  name: 'wrong-symbol-value',
  async build(workshop) {
    await buildSealed(workshop, PROBE);
    const names = await Names.of(workshop, PROBE);
    const verdicts: Verdict[] = [];
    for (const [file, symbol, wrong] of [
      ['rodata-end', 'FIPS_rodata_end', 'fips_known_answer'],
      ['text-end', 'FIPS_text_end', 'FIPS_text_start'],
      ['signature', 'FIPS_signature', 'FIPS_hmac_key'],
      ['slot', 'FINGERPRINT_ascii_value', 'app_decoys'],
    ] as const) {
      const valueOf = (name: string): bigint | undefined =>
        name === symbol ? names.address(wrong) : undefined;
      workshop.write(file, await withSymbolValues(workshop, 'app', valueOf));
      workshop.note(`in ${file}, .symtab gives ${symbol} the value of ${wrong}`);
      verdicts.push(
        await observe(workshop, PROBE, { file, run: 'passes', statuses: ['valid'], findings: DISAGREE }),
      );
    }
    return { verdicts };
  },
};

const textTypedNobits: Scenario = {
  name: 'text-typed-nobits',
  async build(workshop) {
    await buildSealed(workshop, PROBE);
    const sealed = workshop.read('app');
    const bytes = withBitFlipped(sealed, offsetOfOnly(sealed, 'spare bytes among hashed code'));
    const index = /\[ *(\d+)\] \.text /.exec(
      await workshop.step('llvm-readelf-19', '--sections', 'app'),
    )?.[1];
    const [shoffAt, headerSize, typeAt] = [0x28, 64, 4];
    bytes.writeUInt32LE(
      SHT_NOBITS,
      Number(bytes.readBigUInt64LE(shoffAt)) + Number(index) * headerSize + typeAt,
    );
    workshop.write('app', bytes);
    workshop.note('change a hashed bit, and give .text the type SHT_NOBITS');
    const findings = { 'damaged-table': 'warning' } as const;
    return {
      verdicts: [
        await observe(workshop, PROBE, { file: 'app', run: 'fails', statuses: ['mismatch'], findings }),
      ],
    };
  },
};

const twoModules: Scenario = {
  name: 'two-modules',
  async build(workshop) {
    const verdicts: Verdict[] = [];
    for (const [file, nameless] of [
      ['both-named', []],
      ['one-named', [1]],
      ['none-named', [0, 1]],
    ] as const) {
      await linkCopies(workshop, file, 2, nameless);
      const digests = await sealCopies(workshop, file, 2);
      verdicts.push(
        await observe(workshop, PROBE, { file, run: 'passes', statuses: ['valid', 'valid'], digests }),
      );
    }
    return { verdicts };
  },
};

const secondModuleUnpatched: Scenario = {
  name: 'second-module-unpatched',
  async build(workshop) {
    await linkCopies(workshop, 'app', 2, [1]);
    const digests = await sealCopies(workshop, 'app', 1);
    const second = await runBytes(workshop, PROBE, workshop.read('app'));
    if (second.outcome !== undefined || !second.digest)
      throw new Error('the second module did not print its digest');
    return {
      verdicts: [
        {
          file: 'app',
          run: 'prints',
          statuses: ['valid', 'unpatched'],
          digests: [...digests, second.digest],
        },
      ],
    };
  },
};

const tooManyModules: Scenario = {
  name: 'too-many-modules',
  wide: true,
  async build(workshop) {
    const examined = 16;
    await linkCopies(workshop, 'app', examined + 1);
    const digests = await sealCopies(workshop, 'app', examined);
    const statuses = [...digests.map(() => 'valid'), 'undetermined'];
    return {
      verdicts: [
        { file: 'app', run: 'prints', statuses, digests, findings: { 'too-many-modules': 'warning' } },
      ],
    };
  },
};

export const scenarios: Scenario[] = [
  symtabLeadsToCopy('symtab-leads-to-a-copy', 'pie'),
  // With absolute addresses, the copy's self-test uses the real markers too.
  symtabLeadsToCopy('symtab-leads-to-a-copy-static', 'static'),
  wrongSymbolValue,
  textTypedNobits,
  twoModules,
  secondModuleUnpatched,
  tooManyModules,
];
