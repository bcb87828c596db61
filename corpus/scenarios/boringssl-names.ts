import { Bench, SHARED, STATIC } from '../lib/boringssl-bench.js';
import { byteList } from '../lib/raw-slot.js';
import type { Scenario } from '../lib/scenarios.js';
import { compilerCommand, link } from '../lib/toolchains.js';
import type { Workshop } from '../lib/workshop.js';
import type { Verdict } from '../scenario.js';

/** Names that mislead, that are missing, or that are more than they seem. */

const TEST = 'BORINGSSL_integrity_test';
const DISAGREE = { 'symbols-disagree': 'warning' } as const;
const DLL = { ...SHARED, name: 'crypto.dll', target: 'pe-x64-msvc', runner: 'unicorn' } as const;

async function misleadingNames(workshop: Workshop): Promise<{ verdicts: Verdict[] }> {
  const bench = new Bench(workshop, STATIC);
  await bench.link('unpatched');
  const object = await bench.sealedObject();
  await bench.link('sound', [object]);
  const move = (role: string, from: string, to: string): Promise<void> =>
    bench.objcopy(`-NBORINGSSL_bcm_${role}`, `--add-symbol=BORINGSSL_bcm_${role}=.text:0x700`, from, to);
  await move('text_end', 'sound', 'wrong-symbol-value');
  await move('text_hash', 'unpatched', 'wrong-slot-symbol');

  await bench.objcopy('--rename-section=.text=.copy', `--redefine-sym=${TEST}=unused`, object, 'copy.o');
  await bench.objcopy('--strip-unneeded', object, 'changed.o');
  bench.damage('changed.o');
  const withCopy = new Bench(workshop, { ...STATIC, linkFlags: ['-Wl,--section-start=.copy=0x600000'] });
  await withCopy.link('symtab-leads-to-a-copy', ['changed.o', 'copy.o']);
  await bench.objcopy('--strip-unneeded', object, 'unnamed.o');
  bench.damage('copy.o');
  await withCopy.link('dead-copy-changed', ['unnamed.o', 'copy.o']);
  return {
    verdicts: [
      await bench.verdict('wrong-symbol-value', 'passes', { statuses: ['valid'], findings: DISAGREE }),
      await bench.verdict('wrong-slot-symbol', 'fails', { statuses: ['unpatched'], findings: DISAGREE }),
      await bench.verdict('symtab-leads-to-a-copy', 'fails', { statuses: ['mismatch'], findings: DISAGREE }),
      await bench.verdict('dead-copy-changed', 'passes', { statuses: ['valid'], findings: DISAGREE }),
      // The cure of symbols-disagree is to link again.
      await bench.verdict('sound', 'passes', { statuses: ['valid'] }),
    ],
  };
}

async function twoModules(workshop: Workshop): Promise<{ verdicts: Verdict[] }> {
  const bench = new Bench(workshop, STATIC);
  const rename = `--redefine-sym=${TEST}=second_integrity_test`;
  await bench.objcopy(rename, ...(await bench.compile()), 'unpatched.o');
  await bench.objcopy(rename, await bench.sealedObject(), 'second.o');
  await bench.objcopy('--strip-unneeded', 'unpatched.o');
  const application = await workshop.compile(compilerCommand(STATIC), ['boringssl/two-modules.c']);
  await link(workshop, STATIC, [...application, 'bcm.o', 'second.o'], 'all-symbols');
  await link(workshop, STATIC, [...application, 'bcm.o', 'unpatched.o'], 'some-symbols');
  await bench.objcopy('--strip-all', 'some-symbols', 'no-symbols');
  return {
    verdicts: [
      await bench.verdict('all-symbols', 'passes', { statuses: ['valid', 'valid'] }),
      await bench.verdict('some-symbols', 'fails', { statuses: ['valid', 'unpatched'] }),
      await bench.verdict('no-symbols', 'fails', { statuses: ['valid', 'unpatched'] }),
    ],
  };
}

/** CMake's export-all names a DLL's functions, which the text markers are, and none of its constants. */
async function textMarkersOnly(workshop: Workshop): Promise<{ verdicts: Verdict[]; companions: string[] }> {
  const linkFlags = ['start', 'end'].map((edge) => `/export:BORINGSSL_bcm_text_${edge}`);
  const bench = new Bench(workshop, { ...DLL, linkFlags });
  await bench.link('crypto.dll');
  const { stdout } = (await bench.run('crypto.dll')).finished;
  const [, start = '', end = ''] = /^text (\w+) (\w+)/m.exec(stdout) ?? [];
  await workshop.step('llvm-objcopy-19', '--dump-section=.fipstx=text', 'crypto.dll', 'unused');
  workshop.write(
    'text',
    workshop.read('text').subarray(0, Number(BigInt(`0x${end}`) - BigInt(`0x${start}`))),
  );
  const staticDigest = await workshop.step('openssl', 'dgst', '-sha256', '-r', '-hmac', '', 'text');
  for (const file of ['right.dll', 'wrong.dll']) workshop.write(file, workshop.read('crypto.dll'));
  await bench.seal('right.dll');
  await bench.seal('wrong.dll', staticDigest.slice(0, 64));
  const options = { map: 'module.map' };
  return {
    verdicts: [
      await bench.verdict('right.dll', 'passes', { statuses: ['valid'] }),
      await bench.verdict('right.dll', 'passes', { statuses: ['valid'], options }),
      await bench.verdict('wrong.dll', 'fails', { statuses: ['mismatch'] }),
    ],
    companions: [options.map],
  };
}

/** GCC reaches each marker through a cell that is named after it. */
async function mingwCells(workshop: Workshop): Promise<{ verdicts: Verdict[] }> {
  const flags = ['-fno-toplevel-reorder'];
  const bench = new Bench(workshop, { ...DLL, target: 'pe-x64-mingw', flags });
  await bench.link('crypto.dll');
  if (!workshop.read('crypto.dll').includes('.refptr.BORINGSSL_bcm_')) throw new Error('GCC made no cells');
  await bench.seal('crypto.dll');
  return { verdicts: [await bench.verdict('crypto.dll', 'passes', { statuses: ['valid'] })] };
}

/** Nothing here loads Arm64EC, so the digest is that of the map's ranges, by OpenSSL's command. */
async function arm64ec(workshop: Workshop): Promise<{ verdicts: Verdict[]; companions: string[] }> {
  const compiler = ['clang-19', '--target=arm64ec-pc-windows-msvc', '-O2', '-ffreestanding', '-DSHARED_FORM'];
  const objects = await workshop.compile(
    [...compiler, `-DSLOT_BYTES=${byteList(DLL.placeholder)}`],
    ['start', 'module', 'end', 'slot'].map((name) => `boringssl/${name}.c`),
  );
  await workshop.step(
    ...['lld-link-19', '/machine:arm64ec', '/dll', '/noentry', '/nodefaultlib', '/timestamp:0'],
    ...['/opt:noref,noicf', '/force:unresolved', '/map:crypto.map', '/out:crypto.dll', ...objects],
  );
  const map = workshop.read('crypto.map').toString();
  const parts: Buffer[] = [];
  for (const [range, section] of Object.entries({ text: '.fipstx', rodata: '.fipsco' })) {
    const offsetOf = (edge: string): number =>
      parseInt(new RegExp(`:(\\w+) +#?BORINGSSL_bcm_${range}_${edge} `).exec(map)?.[1] ?? '', 16);
    await workshop.step('llvm-objcopy-19', `--dump-section=${section}=part`, 'crypto.dll', 'unused');
    const bytes = workshop.read('part').subarray(offsetOf('start'), offsetOf('end'));
    parts.push(Buffer.from(BigUint64Array.of(BigInt(bytes.length)).buffer), bytes);
  }
  workshop.write('message', Buffer.concat(parts));
  const digest = await workshop.step('openssl', 'dgst', '-sha256', '-r', '-hmac', '', 'message');
  const verdict = {
    file: 'crypto.dll',
    run: 'not-run',
    statuses: ['unpatched'],
    digests: [digest.slice(0, 64)],
  } as const;
  return { verdicts: [verdict, { ...verdict, options: { map: 'crypto.map' } }], companions: ['crypto.map'] };
}

export const scenarios: Scenario[] = [
  { name: 'boringssl-misleading-names', build: misleadingNames },
  { name: 'boringssl-two-modules', build: twoModules },
  { name: 'boringssl-text-markers-only', build: textMarkersOnly },
  { name: 'boringssl-mingw-refptr', build: mingwCells },
  { name: 'boringssl-arm64ec', build: arm64ec },
];
