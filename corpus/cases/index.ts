import { availableParallelism } from 'node:os';
import yargs, { type Argv } from 'yargs';
import { boringsslCases, boringsslMatrix } from './boringssl.js';
import { goCases } from './go.js';
import type { Case } from '../lib/workshop.js';
import { elfCases, largeElfCases } from './elf.js';
import { findingCases } from './findings.js';
import { machoCases } from './macho.js';
import { fullMatrix, matrixSample } from './matrix.js';
import { pairCases } from './pairs.js';
import { peCases } from './pe.js';

export interface Selection {
  readonly only: string | undefined;
  readonly full: boolean | undefined;
  readonly jobs: number;
}

/** The options that building and checking share. */
export function selectionOptions(command: string): Argv<Selection> {
  return yargs(process.argv.slice(2))
    .scriptName(command)
    .version(false)
    .strict()
    .option('only', { type: 'string', describe: 'Only the cases whose names match this regular expression' })
    .option('full', { type: 'boolean', describe: 'Also the wide matrix, which is not committed' })
    .option('jobs', { type: 'number', default: availableParallelism(), describe: 'Cases at a time' })
    .check(({ jobs }) => (Number.isInteger(jobs) && jobs > 0) || '--jobs takes a positive whole number');
}

export function selectCases({ only, full }: Selection): Case[] {
  const committed = [
    elfCases,
    machoCases,
    peCases,
    findingCases,
    pairCases,
    matrixSample,
    boringsslCases,
    goCases,
  ];
  const cases = [
    ...committed.flat(),
    ...(full ? [...largeElfCases, ...fullMatrix(), ...boringsslMatrix()] : []),
  ];
  // The matrix repeats some of its sample, with more twins.
  const distinct = new Map(cases.map((each) => [each.name, each]));
  const pattern = new RegExp(only ?? '');
  return [...distinct.values()].filter(({ name }) => pattern.test(name));
}
