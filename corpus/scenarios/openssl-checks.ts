/** Files of the OpenSSL kind whose digest is right, but whose check is not fed, not run, or not OpenSSL's. */
import { offsetOfOnly, overwritten, withBitFlipped } from '../lib/layout.js';
import {
  buildSealed,
  CALLING_PREMAIN,
  FOLDED,
  Names,
  observe,
  observeBoth,
  PLACEHOLDER,
  PROBE,
  RETURNING_ONE,
  UNREGISTERED,
} from '../lib/openssl-faults.js';
import { buildUnpatched } from '../lib/faults.js';
import { runBytes, SOURCES, type Program } from '../lib/program.js';
import type { Scenario } from '../lib/scenarios.js';
import type { Workshop } from '../lib/workshop.js';
import type { Verdict } from '../scenario.js';

const PASSES = { run: 'passes', statuses: ['valid'] } as const;
const NOT_FED = { run: 'fails', statuses: ['valid'], findings: { 'start-up-not-run': 'error' } } as const;
const UNKNOWN = { statuses: ['undetermined'], findings: { 'unknown-check': 'warning' } } as const;
const X86_RETURN = Buffer.from('c3', 'hex');
/** `mov $1, %eax; ret` */
const X86_RETURN_ONE = Buffer.from('b801000000c3', 'hex');

const constructorReplaced: Scenario = {
  name: 'constructor-replaced',
  async build(workshop) {
    await buildSealed(workshop, PROBE);
    const names = await Names.of(workshop, PROBE);
    const [premain, other] = ['FINGERPRINT_premain', 'frame_dummy'].map((name) =>
      Buffer.from(BigUint64Array.of(names.address(name)).buffer),
    ) as [Buffer, Buffer];
    const bytes = workshop.read('app');
    workshop.write('returns-at-once', overwritten(bytes, names.offset('FINGERPRINT_premain'), X86_RETURN));
    // The first place is the addend of the relocation for .init_array.
    workshop.write('app', overwritten(bytes, bytes.indexOf(premain), other));
    workshop.note(
      'in app, .init_array leads to frame_dummy twice; in returns-at-once, the start-up code is a ret',
    );
    return {
      verdicts: [
        ...(await observeBoth(workshop, PROBE, { file: 'app', ...NOT_FED })),
        await observe(workshop, PROBE, { file: 'returns-at-once', ...NOT_FED }),
      ],
    };
  },
};

/** The start-up code is the first in its segment, so a program header holds its address too. */
const staticConstructorReplaced: Scenario = {
  name: 'constructor-replaced-static',
  async build(workshop) {
    const program: Program = { ...PROBE, type: 'static' };
    await buildSealed(workshop, program);
    const names = await Names.of(workshop, program);
    const bytes = workshop.read('app');
    bytes.writeBigUInt64LE(names.address('FIPS_module_version_text'), names.offset('__init_array_start'));
    workshop.write('app', bytes);
    workshop.note('point .init_array at FIPS_module_version_text');
    return { verdicts: await observeBoth(workshop, program, { file: 'app', ...NOT_FED }) };
  },
};

function constructorMissing(target: Program['target'], type: Program['type'], wide = true): Scenario {
  return {
    name: `constructor-missing-${target}-${type}`,
    wide,
    async build(workshop) {
      const suffix = target.startsWith('pe') ? '.exe' : '';
      const linkFlags = target === 'pe-x64-mingw' ? ['-Wl,--image-base=0x400000,--disable-dynamicbase'] : [];
      const build = { target, type, kind: 'aware', linkFlags } as const;
      const missing: Program = { ...build, name: `missing${suffix}`, sourceFlags: UNREGISTERED };
      const called: Program = { ...build, name: `called${suffix}`, sourceFlags: CALLING_PREMAIN };
      for (const program of [missing, called]) await buildSealed(workshop, program);
      // A library exports the function, so its host could call it.
      const findings = { 'start-up-not-run': type === 'shared' ? 'warning' : 'error' } as const;
      return {
        verdicts: [
          await observe(workshop, missing, { file: missing.name, ...NOT_FED, findings }),
          await observe(workshop, called, { file: called.name, ...PASSES }),
        ],
      };
    },
  };
}

const clangClConstructor: Scenario = {
  name: 'clang-cl-constructor',
  async build(workshop) {
    const build = { target: 'pe-x64-msvc', type: 'static', kind: 'aware' } as const;
    const sourceFlags = (...flags: string[]): Program['sourceFlags'] & object => ({
      'fips_premain.c': ['-DREGISTER_AS_MSVC', ...flags],
    });
    const dropped: Program = { ...build, name: 'dropped.exe', sourceFlags: sourceFlags() };
    const kept: Program = {
      ...build,
      name: 'kept.exe',
      sourceFlags: sourceFlags('-fkeep-persistent-storage-variables'),
    };
    for (const program of [dropped, kept]) await buildSealed(workshop, program);
    return {
      verdicts: [
        await observe(workshop, dropped, { file: dropped.name, ...NOT_FED }),
        await observe(workshop, kept, { file: kept.name, ...PASSES }),
      ],
    };
  },
};

const returnsOne: Scenario = {
  name: 'check-returns-one',
  async build(workshop) {
    const expected = { ...PASSES, findings: { 'no-comparison': 'warning' } } as const;
    await buildSealed(workshop, { ...RETURNING_ONE, name: 'compiled' });

    const bytes = await buildUnpatched(workshop, PROBE);
    const check = (await Names.of(workshop, PROBE)).offset('FIPS_check_incore_fingerprint');
    const patched = overwritten(bytes, check, X86_RETURN_ONE);
    const { digest = '' } = await runBytes(workshop, PROBE, patched);
    workshop.write('patched', overwritten(patched, offsetOfOnly(patched, PLACEHOLDER), Buffer.from(digest)));
    workshop.note(
      'in patched, "return 1" is written over the start of the check, and then the digest in the slot',
    );
    return {
      verdicts: [
        ...(await observeBoth(workshop, PROBE, { file: 'compiled', ...expected })),
        ...(await observeBoth(workshop, PROBE, { file: 'patched', ...expected })),
      ],
    };
  },
};

const emptyText: Scenario = {
  name: 'empty-text',
  async build(workshop) {
    await buildSealed(workshop, FOLDED);
    await workshop.step('strip', 'app');
    const findings = { 'empty-text': 'warning' } as const;
    return { verdicts: [await observe(workshop, FOLDED, { file: 'app', ...PASSES, findings })] };
  },
};

/** The cure of unknown-check is to run the program, and only that tells these files apart. */
const unknownCheck: Scenario = {
  name: 'unknown-check',
  async build(workshop) {
    const variant = (name: string, flag: string): Program => ({
      ...PROBE,
      name,
      sourceFlags: { 'fips_module.c': [flag] },
    });
    const digest = await buildSealed(workshop, variant('slot-only', '-DCHECK_OTHER_VALUE'));
    const bytes = workshop.read('slot-only');
    const place = offsetOfOnly(bytes, 'digest of the vendor');
    workshop.write('other-value', overwritten(bytes, place, Buffer.from(digest, 'hex')));
    workshop.note('other-value also has the digest in fips_vendor_digest');
    await buildSealed(workshop, variant('other-key', '-DHMAC_KEY="a vendor\'s secret"'));
    return {
      verdicts: [
        await observe(workshop, PROBE, { file: 'slot-only', run: 'fails', ...UNKNOWN }),
        ...(await observeBoth(workshop, PROBE, { file: 'other-value', run: 'passes', ...UNKNOWN })),
        await observe(workshop, PROBE, { file: 'other-key', run: 'passes', ...UNKNOWN }),
      ],
    };
  },
};

function hashingOwnFile(name: string, section: string): Program {
  return {
    ...{ name, target: 'pe-x64-mingw', type: 'static', kind: 'aware', linkFlags: ['-s', '-lkernel32'] },
    sources: [...SOURCES, 'own_file.c'],
    sourceFlags: {
      'fips_module.c': ['-DCHECK_ELSEWHERE'],
      'own_file.c': ['-w', `-DDIGEST_SECTION="${section}"`],
    },
  };
}

async function digestOfOwnFile(workshop: Workshop, program: Program, bytes: Buffer): Promise<string> {
  return (await runBytes(workshop, program, bytes)).value('file').toString(16).padStart(40, '0');
}

/** Leaves the sealed file under the program's name. The hex slot gets zeros, as any digits would do. */
async function sealOwnFile(workshop: Workshop, program: Program, section: string): Promise<string> {
  const unpatched = await buildUnpatched(workshop, program);
  workshop.write(`unpatched-${program.name}`, unpatched);
  const bytes = overwritten(unpatched, offsetOfOnly(unpatched, PLACEHOLDER), Buffer.alloc(40, '0'));
  const digest = await digestOfOwnFile(workshop, program, bytes);
  const pointerToRawDataAt = 20;
  const slot = bytes.readUInt32LE(bytes.indexOf(`${section}\0`) + pointerToRawDataAt);
  workshop.write(program.name, overwritten(bytes, slot, Buffer.from(digest, 'hex')));
  workshop.note(`write zeros in the hex slot of ${program.name}, and ${digest} in ${section}`);
  return digest;
}

const ownFile: Scenario = {
  name: 'check-of-own-file',
  async build(workshop) {
    const [cisco, other] = [hashingOwnFile('cisco.exe', 'fsig'), hashingOwnFile('other.exe', 'vsig')];
    const digests = [await sealOwnFile(workshop, cisco, 'fsig')];
    await sealOwnFile(workshop, other, 'vsig');
    const sealed = workshop.read(cisco.name);
    const changed = withBitFlipped(sealed, offsetOfOnly(sealed, 'anchor of the corpus'));
    workshop.write('changed.exe', changed);
    workshop.note("changed.exe has a bit changed in .rdata, outside the module's markers");
    const after = [await digestOfOwnFile(workshop, cisco, changed)];
    const verdicts: Verdict[] = [
      { file: 'unpatched-cisco.exe', run: 'prints', statuses: ['unpatched'], digests },
      await observe(workshop, cisco, { file: cisco.name, ...PASSES, digests }),
      await observe(workshop, cisco, {
        file: 'changed.exe',
        run: 'fails',
        statuses: ['mismatch'],
        digests: after,
      }),
      await observe(workshop, other, { file: other.name, run: 'passes', ...UNKNOWN }),
    ];
    return { verdicts };
  },
};

export const scenarios: Scenario[] = [
  constructorReplaced,
  staticConstructorReplaced,
  constructorMissing('elf-x64', 'shared', false),
  constructorMissing('elf-thumb', 'pie', false),
  constructorMissing('elf-x64', 'static'),
  constructorMissing('elf-x86', 'pie'),
  constructorMissing('elf-arm64', 'exe'),
  constructorMissing('elf-ppc', 'pie'),
  constructorMissing('elf-s390x', 'pie'),
  constructorMissing('macho-x64', 'pie'),
  constructorMissing('pe-x64-mingw', 'exe'),
  clangClConstructor,
  returnsOne,
  emptyText,
  unknownCheck,
  ownFile,
];
