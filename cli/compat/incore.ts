import { runIncore } from './incore-common.js';

export function main(args: string[]): Promise<number> {
  return runIncore(args, 'incore [-dso|-exe] elfbinary');
}
