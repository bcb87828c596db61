import { IncorekitError } from '../../src/io/errors.js';
import { groupArguments, linksModule } from '../../src/link/driver-args.js';
import { expandResponseFiles } from '../../src/link/response-files.js';
import { HOST_QUOTING, splitCommand } from '../../src/link/words.js';
import { print } from '../output.js';
import { LinkJob } from './link-job.js';

const HELP = [
  'usage: FIPSLD_CC=COMPILER fipsld [compiler arguments]',
  '',
  'Stands in for the C compiler. In a link that takes in the OpenSSL FIPS module, it checks',
  'fipscanister.o and fips_premain.c against their .sha1 files, adds them, and embeds the digest.',
  '',
  '  FIPSLD_CC, else CC  the real compiler, with any options',
  '  FIPSLIBDIR          the folder of fipscanister.o, unless that is among the arguments',
  '  FIPSLD_LIBCRYPTO    libcrypto.a, if it goes by another name',
  '  FIPS_SIG            another program to embed the digest with',
];

/** Holds the compiler that an outer fipsld is running. */
const RUNNING = 'INCOREKIT_FIPSLD_RUNNING';

function realCompiler(): string[] {
  const { env } = process;
  const command = env.FIPSLD_CC?.trim() || env.CC?.trim();
  if (!command) throw new IncorekitError('usage', '$CC is not defined; set FIPSLD_CC to the real compiler');
  // `make CC=fipsld` exports CC, so without FIPSLD_CC each fipsld would start another for ever.
  if (env[RUNNING] === command) {
    throw new IncorekitError('usage', `${command} runs fipsld again; set FIPSLD_CC to the real compiler`);
  }
  env[RUNNING] = command;
  return splitCommand(command, HOST_QUOTING);
}

export function main(words: string[]): number | Promise<number> {
  // With a compiler set, --help is the compiler's: configure scripts read it.
  if (words[0] === '--help' && !process.env.FIPSLD_CC && !process.env.CC) {
    print(...HELP);
    return 0;
  }
  return LinkJob.perform(async (job) => {
    const compiler = realCompiler();
    const expansion = expandResponseFiles(words, 'gnu');
    const args = groupArguments(expansion.args);
    if (linksModule(args)) {
      const { linkModule } = await import('./fipsld-link.js');
      await linkModule(job, { compiler, words, expansion, args });
    } else {
      await job.run([...compiler, ...words]);
    }
  });
}
