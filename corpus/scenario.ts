import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { CORPUS, type Outcome } from './manifest.js';

/**
 * A scenario is a case that the manifest cannot describe: several files, several modules, or a file that was
 * changed after the link. Each has a folder in `bin/`, with its files and this record.
 */
export const RECORD_NAME = 'scenario.json';

/** The options of `verify` whose values are paths. */
export const PATH_OPTIONS = ['symbols', 'map', 'root', 'config', 'canister'] as const;

/** What `verify` has to say of one file, given how it ran. */
export interface Verdict {
  /** Like the paths in `options`, relative to the scenario's folder. */
  readonly file: string;
  readonly options?: Readonly<Partial<Record<(typeof PATH_OPTIONS)[number] | 'hash' | 'arch', string>>>;
  /** What the program did when it was run as it is. `prints`: it printed its digest and ended. */
  readonly run: Outcome | 'prints';
  /** The status of each module. None for `no-module`. */
  readonly statuses: readonly string[];
  /** The digest that each module printed, or null if it printed none. */
  readonly digests?: readonly (string | null)[];
  /** Severities by code. Any other warning or error is a fault; an `info` need not be listed. */
  readonly findings?: Readonly<Record<string, 'error' | 'warning' | 'info'>>;
}

export interface ScenarioRecord {
  readonly name: string;
  readonly verdicts: readonly Verdict[];
  /** The steps that made it, in a folder where `src` is `corpus/src`. */
  readonly command: readonly string[];
}

export function scenarioFolder(name: string, corpus = CORPUS): string {
  return join(corpus, 'bin', name);
}

export function readScenario(name: string, corpus = CORPUS): ScenarioRecord {
  return JSON.parse(readFileSync(join(scenarioFolder(name, corpus), RECORD_NAME), 'utf8')) as ScenarioRecord;
}

export function readScenarios(corpus = CORPUS): ScenarioRecord[] {
  return readdirSync(join(corpus, 'bin'))
    .filter((name) => existsSync(join(scenarioFolder(name, corpus), RECORD_NAME)))
    .map((name) => readScenario(name, corpus));
}

/** A verdict's options, with their paths under `folder`. */
export function optionsIn(folder: string, { options = {} }: Verdict): Record<string, string> {
  const isPath = (name: string): boolean => PATH_OPTIONS.some((option) => option === name);
  return Object.fromEntries(
    Object.entries(options).map(([name, value]) => [name, isPath(name) ? join(folder, value) : value]),
  );
}
