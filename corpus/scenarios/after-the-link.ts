import { withBitFlipped } from '../lib/layout.js';
import { buildProgram, type Program } from '../lib/program.js';
import { run } from '../lib/runners.js';
import type { Scenario } from '../lib/scenarios.js';
import { Transcript } from '../lib/transcript.js';

const PROGRAM: Program = { name: 'app', target: 'elf-x64', type: 'pie', kind: 'probe' };

export const scenarios: Scenario[] = [
  {
    name: 'changed-after-embedding',
    async build(workshop) {
      const { bytes, entry } = (await buildProgram(workshop, PROGRAM)).embedded;
      workshop.write('app', withBitFlipped(bytes, entry.modules[0]?.spareOffsets[0] ?? 0));
      workshop.note('change one hashed bit');
      const transcript = new Transcript(await run(workshop.path('app'), PROGRAM));
      transcript.expect('fails', 'app');
      const digests = [transcript.digest ?? null];
      return { verdicts: [{ file: 'app', run: 'fails', statuses: ['mismatch'], digests }] };
    },
  },
];
