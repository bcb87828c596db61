import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { embed, inspect, verify } from '../../src/index.js';
import { tempFolder } from '../support/files.js';
import { npm } from '../support/npm.js';
import { codesOf, onlyModule } from '../support/reports.js';
import { incorekit, mustRun, runTool } from '../support/run.js';

/** Real programs, whose digests Go's own linker wrote. */

const VERSION = '0.28.2';

function fetchEsbuild(platform: string): string {
  const folder = tempFolder();
  const tarball = npm(folder, ['pack', '--silent', `@esbuild/${platform}@${VERSION}`]).trim();
  mustRun('tar', ['xf', tarball], { cwd: folder });
  return join(folder, 'package', platform.startsWith('win32') ? 'esbuild.exe' : 'bin/esbuild');
}

test.each([
  ...['x64', 'ia32', 'arm', 'arm64', 'ppc64', 's390x', 'mips64el', 'loong64'].map((cpu) => `linux-${cpu}`),
  ...['android-arm64', 'darwin-x64', 'darwin-arm64', 'win32-x64', 'win32-arm64'],
])('esbuild for %s is valid, and embed restores its zeroed digest byte for byte', (platform) => {
  const path = fetchEsbuild(platform);
  const original = readFileSync(path);
  const module = onlyModule(path);
  expect([module.scheme, module.status, ...codesOf(module)]).toEqual(['go', 'valid', 'fips-mode-unknown']);

  const { offset, length } = module.slot!;
  writeFileSync(path, Buffer.from(original).fill(0, offset, offset + length));
  expect(verify(path).status).toBe('unpatched');
  expect(incorekit('embed', path).status).toBe(0);
  expect(readFileSync(path).equals(original)).toBe(true);
});

test('esbuild for 32-bit Windows has no record', () => {
  expect(verify(fetchEsbuild('win32-ia32')).status).toBe('no-module');
});

test('a changed byte fails in FIPS mode until the digest is embedded again', () => {
  const path = fetchEsbuild('linux-x64');
  const run = () => runTool(path, ['--version'], { env: { GODEBUG: 'fips140=on' } });
  expect(run()).toMatchObject({ status: 0, stdout: `${VERSION}\n` });

  // The text starts with a marker that nothing executes.
  const bytes = readFileSync(path);
  bytes[inspect(bytes).modules[0]!.ranges[0]!.offset!]! ^= 1;
  writeFileSync(path, bytes);
  expect(run()).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('fips140: verification mismatch'),
  });
  expect(verify(path).status).toBe('mismatch');
  embed(path);
  expect(run()).toMatchObject({ status: 0, stdout: `${VERSION}\n` });
});

const BORINGCRYPTO = '/usr/share/go-1.19/src/crypto/internal/boring/syso/goboringcrypto_linux_amd64.syso';

test("the BoringCrypto object in Go 1.19's source is valid with SHA-512", () => {
  expect(onlyModule(BORINGCRYPTO)).toMatchObject({
    scheme: 'boringssl',
    status: 'valid',
    hash: 'sha512',
    computed: expect.stringMatching(/^18d35ae031f64982/),
    findings: [],
  });
});

test('with no markers, as in later versions of Go, that object is valid, and a mismatch with a bit changed', () => {
  const bytes = Buffer.from(
    readFileSync(BORINGCRYPTO, 'latin1').replaceAll('_bcm_text_', '_________x'),
    'latin1',
  );
  const { status, computed, ranges } = onlyModule(bytes);
  expect([status, ranges[0]!.foundBy.end]).toEqual(['valid', 'self-test-code']);
  bytes[ranges[0]!.offset! + 1000]! ^= 1;
  expect(onlyModule(bytes)).toMatchObject({ status: 'mismatch', hash: 'sha512', embedded: computed });
});
