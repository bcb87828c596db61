import { analyzeModule } from '../analysis/analyze.js';
import { binaryReport } from '../analysis/binary-report.js';
import { withModules } from '../analysis/find-modules.js';
import { withBinary } from '../analysis/open.js';
import type { Input, Options } from '../analysis/options.js';
import type { FileReport } from '../analysis/report.js';
import type { SchemeName } from '../schemes/index.js';
import type { HashName } from '../schemes/module.js';
import { noModule, undetermined } from '../analysis/unproven.js';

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
  return withBinary(input, options, (binary) =>
    withModules(binary, options, (found) => {
      // Only a failure needs the findings, which take longer than a digest.
      const report = (): FileReport =>
        binaryReport(
          binary,
          found.map((each) => analyzeModule(each, found).report),
        );
      if (found.length === 0) throw noModule(report());
      return found.map((each) => {
        const {
          image,
          scheme,
          module: { recipe },
          digest,
        } = each;
        if (!digest || !recipe) throw undetermined(report(), analyzeModule(each).report);
        return { scheme, arch: image.arch, hash: recipe.hash, digest: digest.toString('hex') };
      });
    }),
  );
}
