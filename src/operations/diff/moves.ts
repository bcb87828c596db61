import type { Analysis } from '../../analysis/analyze.js';
import { firstFrom } from '../../audit/locate.js';
import type { Image, Relocation } from '../../image/image.js';
import type { Alignment } from './align.js';
import { both } from './pair.js';
import type { Pair } from './report.js';
import { Side } from './side.js';
import { Targets, type Judgement } from './targets.js';
import { commonTables, pairUses, survey, type Survey, type Use } from './uses.js';

/** All that is known of how the two links differ. It decodes both modules. */

/** Position-independent code may count from one of these. */
const TABLE_SECTIONS = ['.got.plt', '.got'];
const GOT_SYMBOL = '_GLOBAL_OFFSET_TABLE_';

/** The address from which a file's position-independent code counts. */
function tableOf(side: Side, found: Survey): bigint | undefined {
  const { image, names } = side;
  if (image.format === 'pe') return image.placement.base;
  const named = names.named(GOT_SYMBOL)?.address;
  const starts = TABLE_SECTIONS.flatMap(
    (wanted) => image.sections.find(({ name }) => name === wanted)?.start ?? [],
  );
  // A TOC or global pointer lies well inside its table.
  return commonTables(found, side) ?? named ?? starts[0];
}

export class Moves {
  readonly sides: Pair<Side>;
  /** For its CPU and byte order, which both share. */
  readonly image: Image;
  /** The global offset table, or for PE the image's base; none unless both files show it. */
  readonly tables: readonly Pair<bigint>[];
  readonly targets: Targets;
  readonly uses: readonly Use[];
  /** Those in the hashed bytes, by address. */
  readonly relocations: Pair<ReadonlyMap<bigint, Relocation>>;
  private readonly surveys: Pair<Survey>;
  private readonly sites: readonly bigint[];
  /** The hashed places of A that its code refers to, in order. */
  private readonly referred: readonly bigint[];

  constructor(
    analyses: Pair<Analysis>,
    readonly alignment: Alignment,
  ) {
    const sides = (this.sides = both(analyses, (analysis) => new Side(analysis)));
    this.image = sides.a.image;
    const surveys = (this.surveys = both(sides, survey));
    const table = both(sides, (side, name) => tableOf(side, surveys[name]));
    this.tables = table.a === undefined || table.b === undefined ? [] : [{ a: table.a, b: table.b }];
    this.uses = pairUses(surveys, (address) => alignment.inB(address));
    this.sites = this.uses.map(({ site }) => site.a);
    this.relocations = both(
      sides,
      ({ image, hashed }) => new Map(Array.from(image.relocations(hashed), (each) => [each.address, each])),
    );
    const distinct = new Map(
      this.uses.map(({ references: { a, b } }) => [`${a.address} ${b.address} ${a.access}`, { a, b }]),
    );
    const pairs = [...distinct.values()].map((references) =>
      both(references, (each, side) => sides[side].resolve(each)),
    );
    this.targets = new Targets(sides, alignment, this.tables, pairs);
    const addresses = [...surveys.a.values()]
      .flat()
      .flatMap(({ address, access }) => (access === 'call' ? [] : address));
    this.referred = [...new Set(addresses)]
      .filter((address) => sides.a.isHashed(address))
      .sort((x, y) => Number(x - y));
  }

  usesBetween(first: bigint, last: bigint): readonly Use[] {
    return this.uses.slice(firstFrom(this.sites, first), firstFrom(this.sites, last + 1n));
  }

  /** The instructions that load a pointer from a table in one file, and reach nothing of the image in the other. */
  *oneSidedLoads(): Generator<Pair<bigint>> {
    const paired = both(this.sides, (_, side) => new Set(this.uses.map(({ site }) => site[side])));
    for (const side of ['a', 'b'] as const) {
      for (const [key, [first]] of this.surveys[side]) {
        const site = key / 2n;
        if (
          !first ||
          paired[side].has(site) ||
          first.access !== 'data' ||
          !this.sides[side].resolve(first).isFromSlot
        )
          continue;
        const { a, b } =
          side === 'a' ? { a: site, b: this.alignment.inB(site) } : { a: this.alignment.inA(site), b: site };
        if (a !== undefined && b !== undefined) yield { a, b };
      }
    }
  }

  judge({ references }: Use): Judgement {
    return this.targets.ofReferences(references);
  }

  /** The nearest hashed place, not after `address`, that the code refers to: a literal, or the start of a jump table. */
  tableBefore(address: bigint): Pair<bigint> | undefined {
    const a = this.referred[firstFrom(this.referred, address + 1n) - 1];
    const b = a === undefined ? undefined : this.alignment.inB(a);
    return a === undefined || b === undefined ? undefined : { a, b };
  }
}
