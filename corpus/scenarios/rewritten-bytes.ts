/** Files whose digest matches, but whose hashed bytes are not those that the self-test finds. */
import { createHmac } from 'node:crypto';
import {
  buildBoringProgram,
  linkApplication,
  SHORT_PLACEHOLDER,
  type BoringProgram,
} from '../lib/boringssl-program.js';
import {
  AUTO_IMPORT,
  BOLT_ORDER,
  CLASHING_BASE,
  CLASHING_DLL,
  buildDll,
  buildEmbedded,
  buildUnpatched,
  buildUser,
  FOR_BOLT,
  including,
  LIBRARY,
  MINGW_DLL,
  runBolt,
  runHere,
  SANITIZED,
  sealByNames,
  WITH_POINTER,
} from '../lib/faults.js';
import { offsetOfOnly, overwritten, withBitFlipped } from '../lib/layout.js';
import { runBytes, type Program } from '../lib/program.js';
import { run } from '../lib/runners.js';
import type { Scenario } from '../lib/scenarios.js';
import { Transcript } from '../lib/transcript.js';
import type { Workshop } from '../lib/workshop.js';
import type { Verdict } from '../scenario.js';

const VALID = { statuses: ['valid'] };

const pseudoRelocation: Scenario = {
  name: 'pseudo-relocation',
  async build(workshop) {
    await buildDll(workshop, 'faults/features.c', 'features.dll', '0x10000000');
    await buildUnpatched(workshop, AUTO_IMPORT);
    await sealByNames(workshop, AUTO_IMPORT);
    await workshop.step('x86_64-w64-mingw32-strip', 'app.exe', '-o', 'stripped.exe');
    const verdicts: Verdict[] = [];
    for (const file of ['app.exe', 'stripped.exe']) {
      new Transcript(await run(workshop.path(file), AUTO_IMPORT)).expect('fails', file);
      verdicts.push({ file, run: 'fails', ...VALID, findings: { 'relocation-in-range': 'error' } });
    }
    return { verdicts, companions: ['features.dll'] };
  },
};

const dynamicValueRelocation: Scenario = {
  name: 'dynamic-value-relocation',
  async build(workshop) {
    const program: Program = {
      ...MINGW_DLL,
      target: 'pe-x64-msvc',
      sourceFlags: { 'app.c': including('hybrid.h') },
    };
    // Wine on x86-64 applies no such relocation.
    const digests = await buildEmbedded(workshop, program);
    const findings = { 'relocation-in-range': 'warning' } as const;
    return { verdicts: [{ file: program.name, run: 'passes', ...VALID, digests, findings }] };
  },
};

const compactRelocations: Scenario = {
  name: 'compact-relocations',
  async build(workshop) {
    const program: BoringProgram = {
      ...{ name: 'app', target: 'elf-x64', type: 'pie', kind: 'aware', compiler: 'clang', linker: 'lld' },
      ...{ form: 'static', placeholder: SHORT_PLACEHOLDER },
    };
    await buildBoringProgram(workshop, program);
    const source = workshop.read('bcm.s').toString();
    workshop.write('bcm.s', source.replace('BORINGSSL_bcm_text_end:', 'call app_main@PLT\n$&'));
    workshop.note('add a call to the application before the end marker of bcm.s');
    await workshop.step(
      'clang-19',
      '-w',
      '-c',
      '-Wa,--crel,--allow-experimental-crel',
      'bcm.s',
      '-o',
      'crel.o',
    );
    await workshop.step('llvm-objcopy-19', '-O', 'binary', '-j', '.text', 'crel.o', 'text');
    const end = /^(\w+) \w BORINGSSL_bcm_text_end$/m.exec(await workshop.step('llvm-nm-19', 'crel.o'))?.[1];
    const text = workshop.read('text').subarray(0, Number(`0x${end}`));
    const digest = createHmac('sha256', Buffer.alloc(64)).update(text).digest();
    const bytes = workshop.read('crel.o');
    workshop.write(
      'crel.o',
      overwritten(bytes, offsetOfOnly(bytes, Buffer.from(SHORT_PLACEHOLDER, 'hex')), digest),
    );
    workshop.note('write the HMAC of the text, as the object holds it, in the slot');
    (await runBytes(workshop, program, await linkApplication(workshop, program, ['crel.o']))).expect(
      'fails',
      'linked',
    );
    const findings = { 'unlinked-object': 'info' } as const;
    return { verdicts: [{ file: 'crel.o', run: 'fails', statuses: ['undetermined'], findings }] };
  },
};

const basedLibrary: Scenario = {
  name: 'based-library',
  async build(workshop) {
    const base = '-Wl,-Ttext-segment=0x30000000';
    const linkFlags = [base, '-Wl,-z,notext,-Bsymbolic'];
    const digests = await buildEmbedded(workshop, { ...LIBRARY, sourceFlags: WITH_POINTER, linkFlags });
    await workshop.step(
      'gcc',
      '-shared',
      base,
      'src/faults/interposer.c',
      '-Dapp_main=getpid',
      '-o',
      'rival.so',
    );
    await workshop.step('gcc', 'src/runtime/host.c', '-o', 'host');
    (await runHere(workshop, './host', './rival.so', `./${LIBRARY.name}`)).expect('fails', 'moved');
    const findings = { 'relocation-in-range': 'warning' } as const;
    return { verdicts: [{ file: LIBRARY.name, run: 'fails-when-moved', ...VALID, digests, findings }] };
  },
};

async function expectBroken(workshop: Workshop, program: string): Promise<Verdict['run']> {
  const { outcome } = await runHere(workshop, `./${program}`);
  if (outcome !== 'fails' && outcome !== 'crashes') throw new Error(`${program} ${outcome}`);
  return outcome;
}

const takenNames: Scenario = {
  name: 'taken-names',
  async build(workshop) {
    const digests = await buildEmbedded(workshop, LIBRARY);
    await buildUser(workshop, 'copier');
    await buildUser(workshop, 'interposer');
    const copier = await expectBroken(workshop, 'copier');
    await expectBroken(workshop, 'interposer');
    const verdicts: Verdict[] = [
      { file: LIBRARY.name, run: 'passes', ...VALID, digests, findings: { interposable: 'info' } },
      { file: 'copier', run: copier, statuses: ['undetermined'], findings: { 'copied-marker': 'error' } },
    ];
    return { verdicts, companions: ['interposer'] };
  },
};

const addressSanitizer: Scenario = {
  name: 'address-sanitizer',
  async build(workshop) {
    await buildUnpatched(workshop, SANITIZED);
    await sealByNames(workshop, SANITIZED);
    const { stderr } = (await runHere(workshop, './app')).finished;
    if (!stderr.includes('global-buffer-overflow')) throw new Error(`the sanitizer did not abort: ${stderr}`);
    await workshop.step('strip', 'app', '-o', 'stripped');
    const verdict = { run: 'crashes', ...VALID, findings: { sanitizer: 'error' } } as const;
    return { verdicts: ['app', 'stripped'].map((file) => ({ file, ...verdict })) };
  },
};

const bolt: Scenario = {
  name: 'bolt',
  async build(workshop) {
    await buildUnpatched(workshop, FOR_BOLT);
    await runBolt(workshop, 'app', 'rewritten', ...BOLT_ORDER);
    const digest = (await runHere(workshop, './rewritten')).digest ?? '';
    const bytes = workshop.read('rewritten');
    const embedded = overwritten(bytes, offsetOfOnly(bytes, '?have to'), Buffer.from(digest));
    workshop.write('rewritten', embedded);
    workshop.note(`write ${digest} in the slot`);
    // The last of the cipher's round keys is that of the copy which runs.
    workshop.write('tampered', withBitFlipped(embedded, embedded.lastIndexOf('1eaba15c', undefined, 'hex')));
    const [plain, tampered] = [await runHere(workshop, './rewritten'), await runHere(workshop, './tampered')];
    tampered.expect('passes', 'with another round key');
    if (tampered.value('service') === plain.value('service')) throw new Error('the round key had no effect');
    const findings = { 'rewritten-code': 'warning', 'code-outside-range': 'warning' } as const;
    return { verdicts: [{ file: 'rewritten', run: 'escapes', ...VALID, digests: [digest], findings }] };
  },
};

const baseClash: Scenario = {
  name: 'base-clash',
  async build(workshop) {
    const program = { ...CLASHING_DLL, name: 'bin/module.dll' };
    const digests = await buildEmbedded(workshop, program);
    await buildDll(workshop, 'faults/features.c', 'other.dll', CLASHING_BASE);
    workshop.write('plugins/other.dll', workshop.read('other.dll'));
    const after = workshop.path('plugins/other.dll');
    new Transcript(await run(workshop.path(program.name), program, { after })).expect(
      'fails',
      'after the plug-in',
    );
    const findings = { 'relocation-in-range': 'warning' } as const;
    return {
      verdicts: [{ file: program.name, run: 'fails-when-moved', ...VALID, digests, findings }],
      companions: ['plugins/other.dll'],
    };
  },
};

export const scenarios: Scenario[] = [
  pseudoRelocation,
  dynamicValueRelocation,
  compactRelocations,
  basedLibrary,
  takenNames,
  addressSanitizer,
  bolt,
  baseClash,
];
