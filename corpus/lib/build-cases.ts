import { rmSync } from 'node:fs';
import { inParallel } from './process.js';
import { Workshop, type Case, type Product } from './workshop.js';

export interface BuildResult {
  readonly products: Product[];
  readonly failures: number;
}

/** Builds every case, going on past those that fail, which it reports on stderr. */
export async function buildCases(cases: readonly Case[], jobs: number): Promise<BuildResult> {
  const products: Product[] = [];
  let [done, failures] = [0, 0];
  await inParallel(cases, jobs, async (each) => {
    const workshop = new Workshop();
    try {
      products.push(...(await each.build(workshop)));
    } catch (error) {
      failures++;
      console.error(`FAILED ${each.name}: ${error instanceof Error ? error.message : String(error)}`);
    }
    rmSync(workshop.folder, { recursive: true });
    if (++done % 50 === 0) console.error(`built ${done} of ${cases.length} cases`);
  });
  return { products, failures };
}
