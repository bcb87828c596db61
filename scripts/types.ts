import { Extractor, ExtractorConfig, ExtractorLogLevel } from '@microsoft/api-extractor';
import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { DIST, ROOT } from './bundle.js';

const DECLARATIONS = join(DIST, 'declarations');

/** Writes the public types as one file, and a report of them that is to equal the one in api/. */
function rollUp(): void {
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(ROOT, 'package.json'),
    configObject: {
      projectFolder: ROOT,
      mainEntryPointFilePath: join(DECLARATIONS, 'index.d.ts'),
      compiler: { tsconfigFilePath: join(ROOT, 'tsconfig.build.json') },
      dtsRollup: { enabled: true, untrimmedFilePath: join(DIST, 'types/index.d.ts') },
      newlineKind: 'lf',
      apiReport: {
        enabled: true,
        includeForgottenExports: true,
        reportFileName: 'incorekit',
        reportFolder: DECLARATIONS,
        reportTempFolder: REPORT_FOLDER,
      },
      messages: { compilerMessageReporting: { default: { logLevel: ExtractorLogLevel.Error } } },
    },
  });
  const { errorCount } = Extractor.invoke(config, {
    localBuild: true,
    messageCallback: (message) => void (message.handled = message.logLevel !== ExtractorLogLevel.Error),
  });
  if (errorCount > 0) throw new Error('the public types do not compile');
}

const REPORT_FOLDER = join(ROOT, 'node_modules/.cache/incorekit');
export const FRESH_API_REPORT = join(REPORT_FOLDER, 'incorekit.api.md');

export function buildTypes(): void {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  execFileSync(process.execPath, [tsc, '--project', 'tsconfig.build.json'], { cwd: ROOT, stdio: 'inherit' });
  rollUp();
  rmSync(DECLARATIONS, { recursive: true });
}
