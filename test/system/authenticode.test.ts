import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { corpusModule } from '../../corpus/manifest.js';
import { corpusCopy, corpusPath, tempFolder } from '../support/files.js';
import { incorekit, jsonLines, mustRun, runTool } from '../support/run.js';

/** Real signatures, which osslsigncode makes and judges. */

let key: string, certificate: string;

beforeAll(() => {
  const folder = tempFolder();
  [key, certificate] = [join(folder, 'key.pem'), join(folder, 'certificate.pem')];
  const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext extendedKeyUsage=codeSigning';
  mustRun('openssl', [...request.split(' '), '-keyout', key, '-out', certificate]);
});

function sign(input: string, options: string[]): string {
  const output = join(tempFolder(), 'signed');
  const files = ['-certs', certificate, '-key', key, '-in', input, '-out', output];
  mustRun('osslsigncode', ['sign', ...options, ...files]);
  return output;
}

function judge(path: string) {
  const { status, stdout, stderr } = runTool('osslsigncode', ['verify', '-CAfile', certificate, '-in', path]);
  return { status, text: stdout + stderr };
}

function verified(path: string) {
  const [module] = jsonLines(incorekit('verify', '--json', path).stdout)[0].modules;
  const stale = module.findings.some(({ code }: { code: string }) => code === 'stale-signature');
  return { status: module.status, embedded: module.embedded, stale };
}

describe.each([
  ['pe-x64-checksum.dll', '-h sha256'],
  ['pe-x64-checksum.dll', '-h sha256 -ph'],
  ['pe-x64-mingw.exe', '-h sha384'],
  ['pe-x86-msvc.exe', '-h sha1'],
  ['pe-x86-msvc.exe', '-h md5'],
  ['pe-arm64-msvc.dll', '-h sha512'],
])('%s signed with %s', (name, flags) => {
  const options = flags.split(' ');
  const valid = { status: 'valid', embedded: corpusModule(name).digest };

  test('after embed passes both checks, also after a second embed', () => {
    const path = corpusCopy(name);
    expect(incorekit('embed', path).status).toBe(0);
    const signed = sign(path, options);
    expect(incorekit('embed', signed).status).toBe(0);
    expect(judge(signed).status).toBe(0);
    expect(verified(signed)).toEqual({ ...valid, stale: false });
  });

  test('before embed is refused and untouched', () => {
    const signed = sign(corpusPath(name), options);
    const before = readFileSync(signed);
    expect(incorekit('embed', signed)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('embed first, then sign'),
    });
    expect(readFileSync(signed).equals(before)).toBe(true);
  });

  test('is stale to both tools after --force, with a right checksum', () => {
    const signed = sign(corpusPath(name), options);
    expect(incorekit('embed', '--force', signed).status).toBe(0);
    const { status, text } = judge(signed);
    expect(status).toBe(1);
    expect(text).toMatch(/message digest.*MISMATCH/);
    expect(text).toMatch(/PE checksum/);
    expect(text).not.toMatch(/invalid PE checksum|PE checksum.*MISMATCH/);
    expect(verified(signed)).toEqual({ ...valid, stale: true });
  });
});
