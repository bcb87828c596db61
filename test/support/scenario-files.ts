import { readScenario, type Verdict } from '../../corpus/scenario.js';
import { corpusBytes } from './files.js';

/** The bytes of a scenario's file, given as `SCENARIO/FILE`, and what its run showed. */
export function scenarioFile(path: string): { bytes: Buffer; verdict: Verdict; digest: string } {
  const [name, file] = path.split('/');
  const verdict = readScenario(name!).verdicts.find((each) => each.file === file)!;
  return { bytes: corpusBytes(path), verdict, digest: verdict.digests?.at(-1) ?? '' };
}

/** The offset of the value of a symbol in a 64-bit little-endian ELF file's symbol table. */
export function symbolValueOffset(bytes: Buffer, name: string): number {
  const section = (index: number): number => Number(bytes.readBigUInt64LE(40)) + 64 * index;
  let index = 0;
  while (bytes.readUInt32LE(section(index) + 4) !== 2) index++; // SHT_SYMTAB
  const [table, size] = [24, 32].map((field) => bytes.readUInt32LE(section(index) + field));
  const names = bytes.readUInt32LE(section(bytes.readUInt32LE(section(index) + 40)) + 24);
  for (let at = table!; at < table! + size!; at += 24) {
    const start = names + bytes.readUInt32LE(at);
    if (bytes.toString('latin1', start, bytes.indexOf(0, start)) === name) return at + 8;
  }
  throw new Error(`no symbol ${name}`);
}
