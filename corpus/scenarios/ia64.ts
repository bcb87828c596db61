import { offsetOfOnly, overwritten, withBitFlipped, Layout } from '../lib/layout.js';
import type { Scenario } from '../lib/scenarios.js';
import type { Workshop } from '../lib/workshop.js';

const TOOL = 'ia64-linux-gnu-';
const BUNDLE_SIZE = 16n;

/** Nothing runs IA-64 code, so binutils finds the ranges and OpenSSL hashes them. */
async function digestOf(workshop: Workshop, name: string): Promise<string> {
  const addresses = (text: string, pattern: RegExp): bigint[] =>
    [...text.matchAll(pattern)].map(([, address]) => BigInt(`0x${address}`));
  const text = addresses(await workshop.step(`${TOOL}objdump`, '-d', name), /^ *(\w+):.*mov r8=ip/gm);
  const rodata = addresses(await workshop.step(`${TOOL}nm`, '-n', name), /^(\w+) R FIPS_rodata_/gm);
  const layout = await Layout.of(workshop.path(name), 'elf');
  const parts = [text.map((slot) => slot - (slot % BUNDLE_SIZE)), rodata].map((edges) => {
    const [start, end] = edges.map((address) => layout.offsetOf(address));
    if (!start || !end) throw new Error('binutils did not show both ends of a range');
    return workshop.read(name).subarray(start, end);
  });
  workshop.write('message', Buffer.concat(parts));
  return (await workshop.step('openssl', 'sha1', '-r', '-hmac', 'etaonrishdlcupfm', 'message')).slice(0, 40);
}

function scenario(name: string, assemble: string[], link: string[]): Scenario {
  return {
    name,
    async build(workshop) {
      await workshop.step(`${TOOL}as`, ...assemble, 'src/ia64/module.s', '-o', 'module.o');
      await workshop.step(`${TOOL}ld`, ...link, '-z', 'max-page-size=4096', 'module.o', '-o', 'unpatched');
      const digest = await digestOf(workshop, 'unpatched');
      const bytes = workshop.read('unpatched');
      const embedded = overwritten(bytes, offsetOfOnly(bytes, '?have to'), Buffer.from(digest));
      workshop.write('embedded', embedded);
      workshop.write('changed', withBitFlipped(embedded, offsetOfOnly(bytes, 'spare bytes')));
      workshop.note('embedded has that digest in its slot; changed also has a hashed bit changed');
      return {
        verdicts: [
          { file: 'unpatched', run: 'not-run', statuses: ['undetermined'] },
          { file: 'embedded', run: 'not-run', statuses: ['valid'], digests: [digest] },
          { file: 'changed', run: 'not-run', statuses: ['undetermined'] },
        ],
      };
    },
  };
}

export const scenarios: Scenario[] = [
  scenario('ia64-library', [], ['-shared', '-Bsymbolic']),
  // As on HP-UX.
  scenario('ia64-big-endian', ['-mbe'], ['-EB', '--entry=FIPS_incore_fingerprint']),
];
