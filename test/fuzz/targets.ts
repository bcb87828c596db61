import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { returnValueOf } from '../../src/arch/evaluate.js';
import { surveyCode } from '../../src/arch/survey.js';
import { diff } from '../../src/operations/diff/index.js';
import { embed } from '../../src/operations/embed/index.js';
import { entryFor, parseSha1File } from '../../src/operations/hmac/sha1-file.js';
import { fileOffsetOf, spanAt, take } from '../../src/image/memory.js';
import { inspect } from '../../src/operations/inspect.js';
import { decodeText } from '../../src/io/text.js';
import { deferStripping, groupArguments, linksModule } from '../../src/link/driver-args.js';
import { splitWords } from '../../src/link/words.js';
import { withBinary } from '../../src/analysis/open.js';
import { verify } from '../../src/operations/verify.js';
import { orRefusal } from './refusal.js';
import { corpusFiles, type CorpusFile } from './seeds.js';

export { archive, compressed, sideFile } from './archives.js';

/** Each target takes any bytes, and throws if the outcome is neither a sound report nor a typed error. */

const MAX_LISTED = 100_000;

/** The fuzzer runs a bundle of this file from the project's root. */
const sample = (name: string) => readFileSync(join('corpus/bin', name));

/** `verify` reads only what it needs, so this reads the rest. */
function readEverything(data: Buffer): void {
  withBinary(data, {}, ({ images }) => {
    for (const image of images) {
      orRefusal(() => take(image.symbols.all(), MAX_LISTED));
      orRefusal(() => take(image.relocations(), MAX_LISTED));
    }
  });
}

export function binary(data: Buffer): void {
  orRefusal(() => readEverything(data));
  const before = orRefusal(() => inspect(data));
  if (!before?.modules.length) return;
  for (const { status, computed, embedded } of before.modules) {
    if (status === 'valid') assert.equal(computed, embedded);
  }
  JSON.stringify(before);

  const copy = Buffer.from(data);
  const report = orRefusal(() => embed(copy, { force: true }));
  if (report) assert.equal(verify(copy).status, 'valid');
  for (const { offset, before } of report?.edits.toReversed() ?? []) copy.write(before, offset, 'hex');
  assert.ok(copy.equals(data), 'embed changed bytes that it did not plan to');
}

export function core(data: Buffer): void {
  const report = orRefusal(() => inspect(data, { root: 'corpus/bin' }));
  for (const { status, computed, embedded, memory } of report?.modules ?? []) {
    if (status !== 'valid' || memory?.hashes !== 'memory') continue;
    assert.equal(computed, embedded);
    assert.ok(memory.origins.every(({ from }) => from !== 'nowhere'));
  }
  JSON.stringify(report);
}

const CPUS = 'x64 x86 arm thumb arm64 ppc ppc64 ppc64le mips mips64el sparc sparc64 s390x riscv64'.split(' ');
export const CODE_HOSTS = CPUS.map((cpu) => `elf-${cpu}-aware`);
export const CODE_SIZE = 256;

/** The first byte picks a program, whose first instructions give way to the other bytes. */
export function code(data: Buffer): void {
  const bytes = sample(CODE_HOSTS[(data[0] ?? 0) % CODE_HOSTS.length]!);
  withBinary(bytes, {}, ({ images: [image] }) => {
    const { start } = image!.sections.find(({ name }) => name === '.text')!;
    data.subarray(1, 1 + CODE_SIZE).copy(bytes, fileOffsetOf(image!, start));
    returnValueOf(image!, { address: start });
    if (image!.cpu === 'arm') returnValueOf(image!, { address: start | 1n });
    for (const { end } of surveyCode(image!, spanAt(start, data.length))) assert.ok(end > start);
  });
}

export const DIFF_BASES = ['diff-base', 'diff-arm64-base'];

export function differences(data: Buffer): void {
  for (const base of DIFF_BASES) JSON.stringify(orRefusal(() => diff(sample(base), data)));
}

export function canisters(): CorpusFile[] {
  return corpusFiles().filter(({ name }) => /^canister-[^/]+\/fipscanister\.\w+$/.test(name));
}

/** The first byte picks a program, and the other bytes stand in for the object that it was linked from. */
export function canister(data: Buffer): void {
  const folder = dirname(canisters()[(data[0] ?? 0) % canisters().length]!.name);
  const program = corpusFiles().find(({ name }) => name.startsWith(`${folder}/app`));
  if (program) orRefusal(() => verify(program.bytes, { canister: data.subarray(1) }));
}

export function text(data: Buffer): void {
  orRefusal(() => entryFor(parseSha1File(data), 'lib/fipscanister.o'));
  if (data.includes('Publics')) orRefusal(() => verify(sample('bssl-pe-x64.dll'), { map: data }));
  for (const quoting of ['gnu', 'windows'] as const) {
    const args = groupArguments(orRefusal(() => splitWords(decodeText(data), quoting)) ?? []);
    orRefusal(() => linksModule(args) && deferStripping(args));
  }
}
