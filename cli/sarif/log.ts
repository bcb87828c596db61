import { createHash } from 'node:crypto';
import { isAbsolute, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Artifact, Log, ReportingDescriptor, Result } from 'sarif';
import type { FileReport, LayerReport } from '../../src/index.js';
import { escapeText } from '../output.js';
import { EXIT } from '../status.js';
import { VERSION } from '../version.js';
import { alertsOf, RULE_DESCRIPTIONS, type Alert } from './alerts.js';

const SCHEMA = 'https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json';

function uriOf(path: string): string {
  // By way of bytes, half a surrogate pair becomes a character that can be encoded.
  const names = Buffer.from(path)
    .toString()
    .replaceAll(sep, '/')
    .replace(/^(\.\/)+/, '')
    .split('/');
  if (!isAbsolute(path)) return names.map(encodeURIComponent).join('/');
  const [drive = '', ...rest] = names;
  return pathToFileURL(`${drive}/`).href + rest.map(encodeURIComponent).join('/');
}

/** SARIF gives braces to placeholders and brackets to links, and a file must not supply either. */
function plainText(text: string): string {
  return escapeText(text)
    .replace(/[{}]/g, '$&$&')
    .replace(/[\\[\]]/g, '\\$&');
}

function describeRule(id: string): ReportingDescriptor {
  const text = RULE_DESCRIPTIONS.get(id) ?? `The finding ${id} on a FIPS module`;
  return { id, shortDescription: { text } };
}

/** A scan as a SARIF 2.1.0 log. Every file with a module is an artifact, whether or not it has a result. */
export class SarifLog {
  private readonly artifacts: Artifact[] = [];
  private readonly results: Result[] = [];
  private readonly rules: string[] = [];
  private readonly seen = new Map<string, number>();

  add(report: FileReport): void {
    const uri = uriOf(report.path ?? '');
    const { layer, status } = report;
    if (report.modules.length > 0 && this.occurrence([uri, layer]) === 0) {
      const modules = report.modules.map(({ scheme, arch, version, status, computed }) => {
        return { scheme, arch, version, status, computed };
      });
      this.artifacts.push({ location: { uri }, properties: { status, modules, layer } });
    }
    for (const alert of alertsOf(report)) this.addAlert(uri, alert, layer);
  }

  addMissingModule(path: string): void {
    const text = RULE_DESCRIPTIONS.get('no-module') ?? '';
    this.addAlert(uriOf(path), { rule: 'no-module', level: 'error', text });
  }

  /** How often these values came before. */
  private occurrence(values: readonly unknown[]): number {
    const key = JSON.stringify(values);
    const before = this.seen.get(key) ?? 0;
    this.seen.set(key, before + 1);
    return before;
  }

  private addAlert(uri: string, { rule, level, text, module }: Alert, layer?: LayerReport): void {
    if (!this.rules.includes(rule)) this.rules.push(rule);
    // With no digest or address in it, an alert stays the same one from build to build.
    const identity = [uri, layer?.platform, module?.scheme, module?.arch, rule];
    const fingerprint = JSON.stringify([...identity, this.occurrence(identity)]);
    const where = layer ? ` (layer ${layer.index}, ${layer.digest}${layer.hidden ? ', hidden' : ''})` : '';
    this.results.push({
      ruleId: rule,
      ruleIndex: this.rules.indexOf(rule),
      level,
      message: { text: plainText(text + where) },
      locations: [{ physicalLocation: { artifactLocation: { uri } } }],
      partialFingerprints: { 'incorekit/v1': createHash('sha256').update(fingerprint).digest('hex') },
    });
  }

  finish(exitCode: number): Log {
    const driver = { name: 'incorekit', semanticVersion: VERSION, rules: this.rules.map(describeRule) };
    const { artifacts, results } = this;
    const invocations = [{ executionSuccessful: exitCode !== EXIT.error, exitCode }];
    return {
      $schema: SCHEMA,
      version: '2.1.0',
      runs: [{ tool: { driver }, invocations, artifacts, results }],
    };
  }
}
