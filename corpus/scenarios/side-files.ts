import { offsetOfOnly, withBitFlipped } from '../lib/layout.js';
import { execute } from '../lib/process.js';
import type { Scenario } from '../lib/scenarios.js';
import type { Verdict } from '../scenario.js';

interface Check {
  readonly macro: string;
  readonly library: string;
  readonly entry: string;
  readonly sideFile: string;
  /** The side file for a digest in hex. */
  readonly seal: (digest: string) => string | Buffer;
}

const line = (digest: string): string => `${digest}\n`;
const ZEROS = '00'.repeat(32);

const CHECKS: Readonly<Record<string, Check>> = {
  'openssl-provider': {
    macro: 'PROVIDER',
    library: 'fips.so',
    entry: 'OSSL_provider_init',
    sideFile: 'fipsmodule.cnf',
    seal: (digest) => `[fips_sect]\nmodule-mac = ${digest.toUpperCase().replace(/..(?!$)/g, '$&:')}\n`,
  },
  fipscheck: {
    macro: 'FIPSCHECK',
    library: 'libfipscheck.so.1',
    entry: 'FIPSCHECK_verify',
    sideFile: '.libfipscheck.so.1.hmac',
    seal: line,
  },
  libgcrypt: {
    macro: 'LIBGCRYPT',
    library: 'libgcrypt.so.20',
    entry: 'gcry_check_version',
    sideFile: '.libgcrypt.so.20.hmac',
    seal: line,
  },
  gnutls: {
    macro: 'GNUTLS',
    library: 'libgnutls.so.30',
    entry: 'gnutls_global_init',
    sideFile: '.libgnutls.so.30.hmac',
    seal: (digest) => `[global]\nformat-version = 1\n[libgnutls.so.30]\nhmac = ${digest}\n`,
  },
  nss: {
    macro: 'NSS',
    library: 'libsoftokn3.so',
    entry: 'FC_GetFunctionList',
    sideFile: 'libsoftokn3.chk',
    seal: (digest) => Buffer.from(`f1c502010000000c8000000400000020${ZEROS}00000020${digest}`, 'hex'),
  },
};

function scenario([name, { macro, library, entry, sideFile, seal }]: [string, Check]): Scenario {
  return {
    name: `side-file-${name}`,
    async build(workshop) {
      const verdicts: Verdict[] = [];
      const install = async (
        folder: string,
        bytes: Buffer,
        digest: string,
        passes: boolean,
      ): Promise<string> => {
        const file = `${folder}/${library}`;
        workshop.write(file, bytes);
        workshop.write(`${folder}/${sideFile}`, seal(digest));
        const { status, stdout } = await execute([workshop.path('host'), workshop.path(file), entry]);
        if (status !== (passes ? 0 : 1)) throw new Error(`${file} ended with ${status}`);
        const [run, verdict] = passes ? (['passes', 'valid'] as const) : (['fails', 'mismatch'] as const);
        verdicts.push({ file, run, statuses: [verdict], digests: [stdout.trim()] });
        return stdout.trim();
      };
      await workshop.step('gcc', 'src/side-files/host.c', '-o', 'host');
      const flags = ['-Os', '-s', '-shared', '-fPIC', '-Wl,-z,noseparate-code', `-Wl,-soname,${library}`];
      await workshop.step(
        'gcc',
        ...flags,
        `-D${macro}`,
        'src/side-files/checks.c',
        '-l:libcrypto.so.3',
        '-o',
        'linked',
      );
      const linked = workshop.read('linked');
      const digest = await install('stale', linked, ZEROS, false);
      await install('sealed', linked, digest, true);
      await install('changed', withBitFlipped(linked, offsetOfOnly(linked, 'spare bytes')), digest, false);
      workshop.note('sealed has the digest that stale printed; changed also has a hashed bit changed');
      return { verdicts, companions: ['stale', 'sealed', 'changed'] };
    },
  };
}

export const scenarios: Scenario[] = Object.entries(CHECKS).map(scenario);
