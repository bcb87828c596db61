import { relocationAt } from '../image/pointers.js';
import type { InputSymbol } from '../image/relocatable.js';
import { hex } from '../io/errors.js';
import type { Spot } from './canister.js';
import type { Fit, Subject } from './fit.js';
import { exactly, isExact, shifted, type Addresses, type Known } from './known.js';
import { TABLE, type Reading } from './linkers/rules.js';
import { groupBy } from './lists.js';
import type { Place, Remarks } from './remarks.js';
import { bindingAt, bindingOf, type Binding } from './stubs.js';

/** Turns what each relocation's field holds into where it leads: from the table, in pairs, and through slots. */

export interface Reference {
  readonly place: Place;
  readonly symbol: InputSymbol;
  readonly addend: bigint;
  /** Where the symbol plus the addend is in the object; `undefined` for an outside symbol. */
  readonly target: Spot | undefined;
  readonly isBranch: boolean;
  readonly stubBase: Reading['stubBase'];
  /** The slot that it goes through, unless that is the place itself. */
  readonly slot: bigint | undefined;
  readonly value: Known | Exclude<Binding, { kind: 'address' }>;
}

interface Use extends Reading {
  readonly place: Place;
  readonly symbol: InputSymbol;
}

const TABLE_NAMES = [TABLE.name, '.TOC.', '_gp_disp', '__gnu_local_gp', '_gp'];
const PAGE_SLOT_SPAN = 0x10000n;

export class References {
  /** The address of the global offset table, or the value of the TOC or global pointer. */
  table: bigint | undefined;
  count = 0;
  private tableUses: Use[] = [];
  private waiting: Use[] = [];
  /** The slots that pairs of instructions have spelled out, by symbol and addend. */
  private readonly slots = new Map<InputSymbol | string, Map<bigint, bigint>>();

  constructor(
    private readonly subject: Subject,
    private readonly addresses: Addresses,
    private readonly remarks: Remarks,
  ) {}

  add({ overlay: { part }, readings }: Fit): void {
    this.count += readings.length;
    for (const { site, reading } of readings) {
      const place = { part, offset: site.offset, address: site.address };
      const use = { ...reading, place, symbol: reading.symbol ?? site.symbol };
      const isTable = !use.symbol.section && TABLE_NAMES.includes(use.symbol.name) && use.use === 'address';
      (isTable ? this.tableUses : this.waiting).push(use);
    }
  }

  /** The references that can be worked out from what has been added. The rest wait for more. */
  take(): Reference[] {
    const { image, linker } = this.subject;
    this.table ??=
      this.addresses.candidates(this.tableUses.map(withoutAddend), 1)[0] ?? linker.tableOf?.(image);
    const { table } = this;
    const uses: Use[] = [];
    for (const use of this.waiting.splice(0)) {
      if (!use.fromTable) uses.push(use);
      else if (table === undefined) this.waiting.push(use);
      else {
        const origin = use.fromTable === 'page' ? table & ~0xfffn : table;
        uses.push({ ...use, known: shifted(use.known, origin), fromTable: false });
      }
    }
    const isPartOfSlot = ({ use, known }: Use): boolean => use === 'slot' && !isExact(known);
    const whole = [...uses.filter((use) => !isPartOfSlot(use)), ...this.joinSlots(uses.filter(isPartOfSlot))];
    return whole.flatMap((use) => this.follow(use) ?? []);
  }

  /** Says what never became clear, and which uses of the table disagree with the rest. */
  finish(): void {
    for (const { place, symbol } of this.waiting) {
      this.remarks.doubt(place, `holds only a part of the way to ${symbol.name}`);
    }
    for (const use of this.tableUses) {
      if (this.table === undefined) this.remarks.doubt(use.place, "holds only a part of the table's address");
      else if (!this.addresses.admits(withoutAddend(use), this.table)) {
        this.remarks.differ(use.place, `does not lead to the global offset table at ${hex(this.table)}`);
      }
    }
  }

  /** Any upper part may be used with any lower one, so all for one slot must agree. */
  private *joinSlots(uses: readonly Use[]): Generator<Use> {
    for (const [key, ofSymbol] of groupBy(uses, ({ symbol }) => (symbol.section ? symbol : symbol.name))) {
      const slots = this.slots.get(key) ?? new Map<bigint, bigint>();
      this.slots.set(key, slots);
      for (const [addend, parts] of groupBy(ofSymbol, (use) => use.addend)) {
        const slot =
          slots.get(addend) ??
          this.addresses.candidates(
            parts.map(({ known }) => known),
            1,
          )[0];
        if (slot !== undefined) slots.set(addend, slot);
        for (const use of parts) {
          if (slot === undefined) this.waiting.push(use);
          else if (this.addresses.admits(use.known, slot)) yield { ...use, known: exactly(slot) };
          else
            this.remarks.differ(use.place, `does not lead to the slot of ${use.symbol.name} at ${hex(slot)}`);
        }
      }
    }
  }

  private valueOf({ use, known, place }: Use, slot: bigint): Reference['value'] | undefined {
    const { image } = this.subject;
    if (use === 'address' || use === 'branch') {
      // Code that is not position-independent leaves a library's loader to fill in the field.
      const relocation = relocationAt(image, place.address);
      const binding = relocation?.symbol === undefined ? undefined : bindingOf(relocation);
      return binding && binding.kind !== 'address' ? binding : known;
    }
    const binding = bindingAt(image, slot);
    if (binding?.kind !== 'address') return binding;
    if (use === 'slot') return exactly(binding.address);
    // The first page is 0, which is no pointer unless the loader moves it.
    const isMoved = image.placement.moves !== 'always' || relocationAt(image, slot) !== undefined;
    const isPage = isMoved && binding.address % PAGE_SLOT_SPAN === 0n;
    return isPage ? { from: binding.address - PAGE_SLOT_SPAN / 2n, span: PAGE_SLOT_SPAN } : undefined;
  }

  private follow(use: Use): Reference | undefined {
    const { place, symbol, addend, stubBase } = use;
    const at = this.addresses.wrap(use.known.from);
    const value = this.valueOf(use, at);
    if (!value) {
      this.remarks.differ(place, `takes the address of ${symbol.name} from ${hex(at)}, which holds none`);
      return undefined;
    }
    const target = this.subject.canister.locate(symbol, Number(addend));
    const slot = use.use.endsWith('slot') && at !== place.address ? at : undefined;
    return { place, symbol, addend, target, isBranch: use.use === 'branch', stubBase, slot, value };
  }
}

function withoutAddend({ known, addend }: Use): Known {
  return shifted(known, -addend);
}
