import type { SymbolTable } from '../image/image.js';
import { hex } from '../io/errors.js';
import type { Part } from './canister.js';
import { fitAt, isPerfect, isRecognisable, type Fit, type Run, type Subject } from './fit.js';
import { Addresses, exactly, isExact, shifted, type Known } from './known.js';
import { Layout } from './layout.js';
import { References, type Reference } from './references.js';
import type { Place, Remarks } from './remarks.js';
import type { Site } from './site.js';
import { Stubs, type Route } from './stubs.js';

const CANDIDATES_TRIED = 4;
const SHOWN_BYTES = 8;
/** How many times over the object may be laid on the file, and the least that this allows. */
const WORK = { factor: 64, least: 1 << 20, perTry: 64 };

function showBytes(bytes: Buffer, { from, to }: Run): string {
  const shown = bytes.toString('hex', from, Math.min(to, from + SHOWN_BYTES)).replace(/..(?!$)/g, '$& ');
  return to - from > SHOWN_BYTES ? `${shown} ...` : shown;
}

/** How far past its part's start a reference should lead. Bit 0 stands for Thumb code. */
export function offsetOf({ target, symbol }: Reference): bigint {
  return BigInt(target?.offset ?? 0) | (symbol.thumb ? 1n : 0n);
}

/** Finds the parts of the object in the file. Each that is found leads on to those that it refers to. */
export class Placement {
  readonly layout = new Layout();
  readonly addresses: Addresses;
  readonly stubs: Stubs;
  readonly references: References;
  /** Every reference from a part that was found. */
  readonly found: Reference[] = [];
  /** The parts that references lead to only in part. */
  readonly vague = new Set<Part>();
  private readonly wanted = new Map<Part, Reference[]>();
  private readonly changed = new Set<Part>();
  private work: number;

  constructor(
    readonly subject: Subject,
    readonly symbols: SymbolTable,
    readonly remarks: Remarks,
  ) {
    const { image, canister } = subject;
    this.addresses = new Addresses(image.layout.wordSize);
    this.stubs = new Stubs(image);
    this.references = new References(subject, this.addresses, remarks);
    const size = canister.sections.reduce((sum, { content }) => sum + (content?.length ?? 0), 0);
    this.work = WORK.least + WORK.factor * size;
  }

  get isExhausted(): boolean {
    return this.work < 0;
  }

  /** Counts work against the limit, and returns whether any is left. */
  spend(bytes: number): boolean {
    return (this.work -= bytes) >= 0;
  }

  fit(part: Part, base: bigint): Fit | undefined {
    if (!this.layout.hasRoom(part, base) || !this.spend(part.size + WORK.perTry)) return undefined;
    return fitAt(this.subject, part, base);
  }

  /** Takes a part to be where it was fitted, and notes how it differs. */
  put(fit: Fit): void {
    const { part, base, original, linked } = fit.overlay;
    const placeAt = (offset: number): Place => ({ part, offset, address: base + BigInt(offset) });
    this.layout.put(part, base);
    for (const run of fit.runs) {
      const [ours, theirs] = [showBytes(original.bytes, run), showBytes(linked.bytes, run)];
      this.remarks.differInContent(placeAt(run.from), `has ${theirs} where the object has ${ours}`);
    }
    // In other code, the relocations' places hold nothing worth following.
    if (!isRecognisable(fit)) return;
    const isInRun = ({ offset }: Site): boolean =>
      fit.runs.some(({ from, to }) => from < offset + 4 && offset - 3 < to);
    for (const site of fit.foreign.filter((each) => !isInRun(each))) {
      this.remarks.differ(
        placeAt(site.offset),
        `has an instruction for ${site.symbol.name} that no linker would leave`,
      );
    }
    for (const { offset, fixup, symbol } of fit.unknown) {
      const message = `has a relocation of type ${fixup.type} (${hex(fixup.type)}) for ${symbol.name}`;
      this.remarks.doubt(placeAt(offset), `${message}, which cannot be followed`);
    }
    this.references.add(fit);
  }

  /** Where a branch, or a pointer to outside code, goes from `start`. */
  route({ stubBase }: Reference, start: bigint): Route {
    const spot = stubBase && this.subject.canister.locate(stubBase.symbol, Number(stubBase.addend));
    const base = spot && this.layout.bases.get(spot.part);
    const tables = spot && base !== undefined ? base + BigInt(spot.offset) : this.references.table;
    return this.stubs.route(this.addresses.wrap(start), tables);
  }

  /** Places every part that the placed ones lead to. Zero-filled ones come last, as only references show them. */
  spread(withZeroFilled = false): void {
    for (;;) {
      for (const reference of this.references.take()) this.note(reference);
      const parts = [...this.changed].filter(({ section }) => withZeroFilled || section.content);
      if (parts.length === 0) return;
      for (const part of parts) {
        this.changed.delete(part);
        const fit = this.layout.bases.has(part) ? undefined : this.bestFit(part);
        if (fit) this.put(fit);
      }
    }
  }

  private note(reference: Reference): void {
    this.found.push(reference);
    const part = reference.target?.part;
    if (!part || this.layout.bases.has(part)) return;
    if (!this.wanted.get(part)?.push(reference)) this.wanted.set(part, [reference]);
    this.changed.add(part);
  }

  /** What a reference tells of its part's base. Any stop of a branch may be its target. */
  private basesFrom(reference: Reference): Known[] {
    const { value, isBranch } = reference;
    if ('kind' in value) return [];
    const knowns =
      isBranch && isExact(value) ? this.route(reference, value.from).stops.map(exactly) : [value];
    return knowns.map((known) => shifted(known, -offsetOf(reference)));
  }

  /** Zeros look alike everywhere, so a name that the file has for them counts first. */
  private baseByName(part: Part): bigint | undefined {
    const { canister } = this.subject;
    const ours = part.section.symbols.filter(
      (symbol) => symbol.binding === 'global' && canister.locate(symbol)?.part === part,
    );
    for (const { name, offset } of ours.slice(0, 1)) {
      const [theirs, another] = this.symbols.find([name]).filter((symbol) => symbol.name === name);
      if (theirs && !another) return theirs.address - BigInt(offset - part.start);
    }
    return undefined;
  }

  private bestFit(part: Part): Fit | undefined {
    const knowns = (this.wanted.get(part) ?? []).flatMap((reference) => this.basesFrom(reference));
    const named = part.section.content ? undefined : this.baseByName(part);
    const bases = named === undefined ? this.addresses.candidates(knowns, CANDIDATES_TRIED) : [named];
    if (bases.length === 0 && knowns.length > 0) this.vague.add(part);
    else this.vague.delete(part);
    let changed: Fit | undefined;
    for (const base of bases) {
      const fit = this.fit(part, base);
      if (fit && isPerfect(fit)) return fit;
      if (fit && isRecognisable(fit)) changed ??= fit;
    }
    return changed;
  }
}
