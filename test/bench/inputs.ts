import {
  closeSync,
  copyFileSync,
  ftruncateSync,
  linkSync,
  mkdirSync,
  openSync,
  readFileSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';
import { corpusEntries } from '../../corpus/manifest.js';
import { corpusPath, ROOT, tempFile, tempFolder } from '../support/files.js';
import { mustRun } from '../support/run.js';

export const KIB = 1024;
export const MIB = 1024 * KIB;

/** A binary with its digest embedded. */
export interface Sample {
  path: string;
  /** What it printed when it ran. */
  digest: string;
}

/** The defaults are those of a libcrypto.so 1.0.2 with module 2.0 and its symbols. */
const LIBCRYPTO = {
  moduleText: 300 * KIB,
  moduleRodata: 50 * KIB,
  otherText: 1850 * KIB,
  symbols: 8000,
  pointers: 8000,
};

const SOURCES = join(ROOT, 'corpus/src');

/** Real machine code, so that searches meet the bytes that they meet in real files. */
function filler(length: number): string {
  return length > 8 * MIB
    ? `.fill ${length},1,0x90`
    : `.incbin ${JSON.stringify(process.execPath)},${16 * MIB},${length}`;
}

function assembly(name: string, lines: string[]): string {
  return tempFile([...lines, '.section .note.GNU-stack,"",%progbits', ''].join('\n'), name);
}

/** Links the corpus's module with filler into a shared library, runs it for its digest, and embeds that. */
export function buildLibrary(changes: Partial<typeof LIBCRYPTO> = {}): Sample {
  const { moduleText, moduleRodata, otherText, symbols, pointers } = { ...LIBCRYPTO, ...changes };
  const labels = Array.from({ length: symbols }, (_, index) => `application_function_${index}`);
  const inside = assembly('inside.s', [
    '.text',
    filler(moduleText),
    '.section .rodata',
    filler(moduleRodata),
  ]);
  const outside = assembly('outside.s', [
    '.text',
    filler(otherText),
    ...labels.map((label) => `.type ${label},%function\n${label}: nop`),
    '.section .data.rel.ro,"aw"',
    ...labels.slice(0, pointers).map((label) => `.dc.a ${label}`),
    '.section .debug_info,"",%progbits\n.byte 0',
  ]);
  const source = (name: string) => join(SOURCES, 'openssl', `${name}.c`);
  const [path, host] = ['libcrypto.so', 'host'].map((name) => join(tempFolder(), name)) as [string, string];
  const module = [...['fips_start', 'fips_module', 'fips_cipher'].map(source), inside, source('fips_end')];
  const rest = [source('fips_premain'), source('app'), outside];
  mustRun('cc', [
    '-O2',
    '-shared',
    '-fPIC',
    '-DEDGE_AWARE',
    '-Wl,-Bsymbolic',
    '-o',
    path,
    ...module,
    ...rest,
  ]);
  mustRun('cc', ['-o', host, join(SOURCES, 'runtime/host.c'), '-ldl']);
  const digest = mustRun(host, [path]).trim();
  const placeholder = readFileSync(path).indexOf('?have to make sure this string is unique');
  const descriptor = openSync(path, 'r+');
  writeSync(descriptor, digest, placeholder);
  closeSync(descriptor);
  return { path, digest };
}

/** A copy of a 64-bit little-endian library whose `.debug_info` is `size` bytes of a hole at its end. */
export function withDebugSection({ path, digest }: Sample, size: number): Sample {
  const bytes = readFileSync(path);
  const index = Number(/\[\s*(\d+)\] \.debug_info/.exec(mustRun('readelf', ['-SW', path]))![1]);
  const header = Number(bytes.readBigUInt64LE(0x28)) + index * 64;
  bytes.writeBigUInt64LE(BigInt(bytes.length), header + 0x18);
  bytes.writeBigUInt64LE(BigInt(size), header + 0x20);
  const copy = join(tempFolder(), 'libcrypto.so');
  writeFileSync(copy, bytes);
  const descriptor = openSync(copy, 'r+');
  ftruncateSync(descriptor, bytes.length + size);
  closeSync(descriptor);
  return { path: copy, digest };
}

/** Folders of 100 files: one valid module, and a small program of this system under 99 names. */
export function buildTree(files: number): string {
  const root = tempFolder();
  const modules = corpusEntries({ state: 'embedded', symbols: 'all', finding: null }).slice(0, 5);
  for (let folder = 0; folder < files / 100; folder++) {
    mkdirSync(join(root, `${folder}`));
    copyFileSync(corpusPath(modules[folder % modules.length]!.name), join(root, `${folder}/module`));
    copyFileSync('/bin/true', join(root, `${folder}/1`));
    for (let file = 2; file < 100; file++)
      linkSync(join(root, `${folder}/1`), join(root, `${folder}/${file}`));
  }
  return root;
}
