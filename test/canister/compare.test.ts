import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { readCanister } from '../../src/analysis/canister-file.js';
import { withModules } from '../../src/analysis/find-modules.js';
import { withBinary } from '../../src/analysis/open.js';
import { compareWithCanister } from '../../src/canister/index.js';
import { inspect, verify } from '../../src/index.js';
import { corpusPath } from '../support/files.js';
import { APP, bytesIn, moduleOf, OBJECT, pathIn, TARGETS } from './support.js';

const FLIPS = 4;

describe('a match', () => {
  test('is stated in the report and as a finding, by verify and inspect alike', () => {
    const { status, canister, findings } = moduleOf(APP, OBJECT);
    expect(status).toBe('valid');
    expect(canister).toMatchObject({ status: 'match', differenceCount: 0, undecidedCount: 0, unnamed: [] });
    expect(findings.map(({ code }) => code)).toEqual(['canister-match']);
    expect(inspect(APP, { canister: OBJECT }).modules[0]?.canister).toEqual(canister);
  });

  test('is not looked for without the option', () => {
    expect(verify(APP).modules[0]).not.toHaveProperty('canister');
  });

  test('names the outside symbols that a stripped static program has no name for', () => {
    const { canister } = moduleOf(
      pathIn('stripped-static', 'app.stripped'),
      pathIn('stripped-static', 'fipscanister.o'),
    );
    expect(canister).toMatchObject({ status: 'match', unnamed: ['_exit', 'write'] });
  });

  test("holds for BoringSSL's object, whose slot is written later", () => {
    const { canister } = moduleOf(
      corpusPath('bssl-x64-static.embedded-stripped'),
      corpusPath('bssl-x64-static.o'),
    );
    expect(canister?.status).toBe('match');
  });
});

describe('a difference', () => {
  test.each(TARGETS)('$name: names the function with the redirected call', ({ canister, otherCall }) => {
    const { differences } = moduleOf(otherCall, canister).canister!;
    expect(differences[0]).toMatchObject({ symbol: 'fips_two_steps', hashed: true });
    expect(differences[0]?.message).toContain('fips_step_down');
  });

  test.each([
    ['other-call', /fips_two_steps\+0x\w+ at 0x\w+ goes to fips_step_up at 0x\w+, not to fips_step_down/],
    ['other-import', /fips_log\+0x\w+ at 0x\w+ goes to the import _exit, not to write/],
    [
      'other-pointer',
      /fips_methods\+0x8 at 0x\w+ \(not hashed\) refers to fips_step_up at 0x\w+, not to fips_step_down/,
    ],
    ['other-constant', /fips_step_up\+0x2 at 0x\w+ has 4e where the object has 4d/],
  ])('%s is an error that says what is there', (file, message) => {
    const { status, findings } = moduleOf(pathIn('x64', file), OBJECT);
    expect(status).toBe('valid');
    expect(findings).toEqual([
      { code: 'canister-differs', severity: 'error', message: expect.stringMatching(message) },
    ]);
  });

  test('is found in the only call to an import that is marked as an indirect function, as mold does', () => {
    const app = bytesIn('x64', 'app');
    const undefinedFunction = Buffer.concat([Buffer.of(0x12)], 20);
    for (let at = app.indexOf(undefinedFunction); at >= 0; at = app.indexOf(undefinedFunction, at + 1))
      app[at] = 0x1a;
    expect(moduleOf(app, OBJECT).canister?.status).toBe('match');
    const { content, fixups } = readCanister(OBJECT)[0].sectionNamed('.text')!;
    const spare = 'spare bytes among hashed code';
    const field =
      app.indexOf(spare) -
      content!.indexOf(spare) +
      fixups.find(({ symbol }) => symbol.name === '_exit')!.offset;
    const entryPoint = app.readUInt32LE(0x18);
    app.writeInt32LE(entryPoint - field - 4, field);
    expect(moduleOf(app, OBJECT).canister?.differences[0]?.message).toContain('not to _exit');
  });

  test('is found in a string that is not hashed', () => {
    const app = bytesIn('x64', 'app');
    app.write('ALL', app.indexOf('all is well'));
    const { status, canister } = moduleOf(app, OBJECT);
    expect(status).toBe('valid');
    expect(canister?.differences[0]?.message).toContain('does not hold the string "all is well"');
  });

  test.each([
    ["the file's slot", (_: number, slot: number) => slot],
    ['the copy of its page in the next segment', (string: number) => string + 0x1000],
  ])('is found where a reference to a string leads to %s', (_, choose) => {
    // Offsets are addresses in this file, as far as its constants.
    const app = bytesIn('x64', 'app');
    const { ranges, slot } = moduleOf(app, OBJECT);
    const string = app.indexOf('all is well');
    let field = ranges[0]!.offset!;
    while (field + 4 + app.readInt32LE(field) !== string) field++;
    app.writeInt32LE(choose(string, slot!.offset) - field - 4, field);
    expect(moduleOf(app, OBJECT).canister?.differences[0]).toMatchObject({ symbol: 'fips_log' });
  });

  test.each([
    [pathIn('arm64', 'app'), 'it is ELF for aarch64, and the object is ELF for x86_64'],
    [pathIn('macho-x64', 'app'), 'it is Mach-O for x86_64, and the object is ELF for x86_64'],
    [corpusPath('bssl-x64.so.embedded'), "its scheme is boringssl, and the object's is openssl-fips"],
  ])('concerns the whole of %s', (file, message) => {
    expect(moduleOf(file, OBJECT).canister?.differences).toMatchObject([{ symbol: null, message }]);
  });

  test.each(TARGETS)(
    '$name: no changed bit passes, in the bytes that the linker wrote',
    ({ canister, app }) => {
      const bytes = readFileSync(app);
      const object = readFileSync(canister);
      const slices = readCanister(object);
      const { offset, length } = verify(bytes).modules[0]!.ranges[0]!;
      // Code that is nowhere in the object. The edges of the range may be padding.
      const words = Array.from({ length: (length >> 2) - 8 }, (_, index) => offset! + 16 + 4 * index);
      const written = words.filter((at) => !object.includes(bytes.subarray(at, at + 4)));
      expect(written.length).toBeGreaterThan(FLIPS);
      withBinary(bytes, {}, (binary) =>
        withModules(binary, {}, ([found]) => {
          for (let flip = 0; flip < FLIPS; flip++) {
            const at = written[Math.floor((flip * written.length) / FLIPS)]! + (flip % 4);
            const changed = Buffer.from(bytes);
            changed[at]! ^= 1 << ((3 * flip) % 8);
            const { status } = withBinary(changed, {}, ({ images }) =>
              compareWithCanister({ ...found!, image: images[0]! }, slices),
            );
            expect(status, `offset ${at}`).not.toBe('match');
          }
        }),
      );
    },
  );
});

describe('what cannot be decided', () => {
  test('makes a valid module undetermined, with the reason', () => {
    const object = bytesIn('x64', 'fipscanister.o');
    const { offset } = readCanister(OBJECT)[0]
      .sectionNamed('.text')!
      .fixups.find(({ symbol }) => symbol.name === 'write')!;
    const entry = Buffer.alloc(12);
    entry.writeBigUInt64LE(BigInt(offset));
    entry.writeUInt32LE(4, 8);
    // R_X86_64_PLT32 becomes R_X86_64_TLSGD.
    object[object.indexOf(entry) + 8] = 19;
    const { status, reason, findings } = moduleOf(APP, object);
    expect(status).toBe('undetermined');
    expect(reason).toMatch(/fips_log\+0x\w+ at 0x\w+ has a relocation of type 19/);
    expect(findings.map(({ code }) => code)).toEqual(['canister-undecided']);
  });

  test('includes a file that is not linked', () => {
    const object = corpusPath('bssl-x64-static.o.embedded');
    expect(moduleOf(object, object)).toMatchObject({
      status: 'undetermined',
      reason: expect.stringContaining('not linked yet'),
    });
  });
});
