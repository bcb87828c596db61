import { readFileSync, writeFileSync } from 'node:fs';
import { incorekit, jsonLines } from '../../support/run.js';

/** Changes a byte of the build ID, which every check covers and no code reads. */
export function changeBuildId(path: string): void {
  const bytes = readFileSync(path);
  const note = bytes.indexOf('\x14\0\0\0\x03\0\0\0GNU\0', 0, 'latin1');
  if (note < 0) throw new Error(`${path} has no build ID`);
  bytes[note + 12]! ^= 1;
  writeFileSync(path, bytes);
}

export function statusOf(...args: string[]): string {
  return jsonLines(incorekit('verify', '--json', ...args).stdout)[0].status;
}

export function mustEmbed(...args: string[]): void {
  const { status, stderr } = incorekit('embed', ...args);
  if (status !== 0) throw new Error(`embed ended with ${status}: ${stderr}`);
}
