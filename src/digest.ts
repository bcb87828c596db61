import type { Input, Options } from './options.js';
import type { HashName, SchemeName } from './schemes/module.js';
import { noModule, undetermined } from './unproven.js';
import { verify } from './verify.js';

export interface ModuleDigest {
  readonly scheme: SchemeName;
  readonly arch: string;
  readonly hash: HashName;
  /** In lower-case hex. */
  readonly digest: string;
}

/**
 * The digest that each module will compute when it runs. Never writes.
 * @throws UnprovenError if there is no module, or the ranges of one are not certain.
 * @throws IncorekitError if the file cannot be read or parsed.
 */
export function digest(input: Input, options: Options = {}): ModuleDigest[] {
  const report = verify(input, options);
  if (report.modules.length === 0) throw noModule(report);
  return report.modules.map((module) => {
    const { scheme, arch, hash, computed } = module;
    if (computed === null || hash === null) throw undetermined(report, module);
    return { scheme, arch, hash, digest: computed };
  });
}
