import { runIncore } from './incore-common.js';

export function main(args: string[]): Promise<number> {
  return runIncore(args, 'msincore [-dso|-exe] pe-coff-binary');
}
