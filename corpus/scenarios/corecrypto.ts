import { offsetOfOnly, overwritten, withBitFlipped } from '../lib/layout.js';
import { run } from '../lib/runners.js';
import type { Scenario } from '../lib/scenarios.js';
import { compilerCommand, link, type Build } from '../lib/toolchains.js';
import { Transcript } from '../lib/transcript.js';
import type { Verdict } from '../scenario.js';

function scenario(name: string, target: Build['target'], flags: string[] = []): Scenario {
  const build: Build = { target, type: 'shared', flags, linkFlags: ['-no_adhoc_codesign'] };
  return {
    name,
    async build(workshop) {
      const verdicts: Verdict[] = [];
      const judge = async (file: string, status: string): Promise<string> => {
        const transcript = new Transcript(await run(workshop.path(file), build));
        const outcome = status === 'valid' ? 'passes' : 'fails';
        transcript.expect(outcome, file);
        verdicts.push({ file, run: outcome, statuses: [status], digests: [transcript.digest ?? null] });
        return transcript.digest ?? '';
      };
      await link(
        workshop,
        build,
        await workshop.compile(compilerCommand(build), ['corecrypto/module.c']),
        'linked',
      );
      const [linked, digest] = [workshop.read('linked'), await judge('linked', 'mismatch')];
      const sealed = overwritten(linked, offsetOfOnly(linked, 'This slot') - 1, Buffer.from(digest, 'hex'));
      workshop.write('sealed', sealed);
      workshop.write('changed', withBitFlipped(sealed, offsetOfOnly(sealed, 'spare bytes')));
      workshop.note('sealed has the digest that linked printed; changed also has a hashed bit changed');
      await workshop.step('llvm-strip-19', '-x', 'sealed', '-o', 'stripped');
      await judge('sealed', 'valid');
      await judge('changed', 'mismatch');
      await judge('stripped', 'valid');
      return { verdicts };
    },
  };
}

export const scenarios: Scenario[] = [
  scenario('corecrypto-x64', 'macho-x64'),
  scenario('corecrypto-arm64', 'macho-arm64'),
  // Older versions have only the symbol.
  scenario('corecrypto-no-section', 'macho-x64', ['-DSLOT_SECTION="__TEXT,__const"']),
];
