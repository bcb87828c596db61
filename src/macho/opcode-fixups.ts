import { ByteStream } from '../image/byte-stream.js';
import type { Relocation } from '../image/image.js';
import { hex, malformed } from '../io/errors.js';
import { arm64e, followChain } from './chained-fixups.js';
import {
  BIND_SPECIAL_DYLIB_SELF,
  BIND_SPECIAL_DYLIB_WEAK_LOOKUP,
  bound,
  type FixupContext,
  type Import,
} from './fixups.js';
import type { SegmentHeader } from './layout.js';

/** The little programs of LC_DYLD_INFO. Each byte is an opcode in its high half and an operand in its low. */

const TYPE_POINTER = 1;
const TYPE_TEXT_PCREL32 = 3;

const REBASE = {
  DONE: 0x00,
  SET_TYPE_IMM: 0x10,
  SET_SEGMENT_AND_OFFSET_ULEB: 0x20,
  ADD_ADDR_ULEB: 0x30,
  ADD_ADDR_IMM_SCALED: 0x40,
  DO_REBASE_IMM_TIMES: 0x50,
  DO_REBASE_ULEB_TIMES: 0x60,
  DO_REBASE_ADD_ADDR_ULEB: 0x70,
  DO_REBASE_ULEB_TIMES_SKIPPING_ULEB: 0x80,
} as const;

const BIND = {
  DONE: 0x00,
  SET_DYLIB_ORDINAL_IMM: 0x10,
  SET_DYLIB_ORDINAL_ULEB: 0x20,
  SET_DYLIB_SPECIAL_IMM: 0x30,
  SET_SYMBOL_TRAILING_FLAGS_IMM: 0x40,
  SET_TYPE_IMM: 0x50,
  SET_ADDEND_SLEB: 0x60,
  SET_SEGMENT_AND_OFFSET_ULEB: 0x70,
  ADD_ADDR_ULEB: 0x80,
  DO_BIND: 0x90,
  DO_BIND_ADD_ADDR_ULEB: 0xa0,
  DO_BIND_ADD_ADDR_IMM_SCALED: 0xb0,
  DO_BIND_ULEB_TIMES_SKIPPING_ULEB: 0xc0,
  THREADED: 0xd0,
} as const;
const BIND_SUBOPCODE_THREADED_APPLY = 1;
const MAX_THREADED_IMPORTS = 0x10000;

/** The state that both kinds of program keep: where the next fixup is, and of what type. */
class Cursor {
  type = TYPE_POINTER;
  readonly wordSize: number;
  private segment: SegmentHeader | undefined;
  private offset = 0n;

  constructor(
    private readonly context: FixupContext,
    readonly stream: ByteStream,
  ) {
    this.wordSize = context.slice.commands.reader.layout.wordSize;
  }

  get size(): number {
    return this.type === TYPE_POINTER ? this.wordSize : 4;
  }

  get address(): bigint {
    const { segment, offset } = this;
    if (!segment) throw malformed(`${this.stream.what} has a fixup before it names a segment`);
    if (segment.start + offset >= segment.end) {
      throw malformed(
        `${this.stream.what} has a fixup ${hex(offset)} bytes into ${segment.name}, past its end`,
      );
    }
    return segment.start + offset;
  }

  moveTo(index: number): void {
    this.segment = this.context.slice.segmentHeaders[index];
    if (!this.segment) throw malformed(`${this.stream.what} names segment ${index}, which does not exist`);
    this.offset = this.stream.uleb();
  }

  /** A step back is written as a huge step forward. */
  advance(distance: bigint | number): void {
    this.offset = BigInt.asUintN(8 * this.wordSize, this.offset + BigInt(distance));
  }

  /** Steps over `count` fixups, and gives the addresses of those that are wanted. */
  run(count: number, skip: bigint | number = 0): bigint[] {
    this.context.spend(count);
    const step = BigInt(skip) + BigInt(this.wordSize);
    const wanted: bigint[] = [];
    for (let index = 0; index < count; index++) {
      const { address } = this;
      if (this.context.sieve(Number(address))) wanted.push(address);
      this.advance(step);
    }
    return wanted;
  }

  unknown(byte: number): Error {
    return malformed(`${this.stream.what} has the unknown opcode ${hex(byte)}`);
  }
}

function open(context: FixupContext, at: number, what: string): Cursor {
  const table = context.slice.commands.data('LC_DYLD_INFO', at, what);
  return new Cursor(context, new ByteStream(table?.bytes(0, table.size, what) ?? Buffer.alloc(0), what));
}

function* rebases(context: FixupContext): Generator<Relocation> {
  const cursor = open(context, 8, 'the rebase table');
  const { stream } = cursor;
  while (!stream.done) {
    const byte = stream.byte();
    const operand = byte & 0xf;
    let addresses: bigint[] = [];
    // prettier-ignore
    switch (byte & 0xf0) {
      case REBASE.DONE: return;
      case REBASE.SET_TYPE_IMM: cursor.type = operand; break;
      case REBASE.SET_SEGMENT_AND_OFFSET_ULEB: cursor.moveTo(operand); break;
      case REBASE.ADD_ADDR_ULEB: cursor.advance(stream.uleb()); break;
      case REBASE.ADD_ADDR_IMM_SCALED: cursor.advance(operand * cursor.wordSize); break;
      case REBASE.DO_REBASE_IMM_TIMES: addresses = cursor.run(operand); break;
      case REBASE.DO_REBASE_ULEB_TIMES: addresses = cursor.run(stream.count()); break;
      case REBASE.DO_REBASE_ADD_ADDR_ULEB: addresses = cursor.run(1, stream.uleb()); break;
      case REBASE.DO_REBASE_ULEB_TIMES_SKIPPING_ULEB: addresses = cursor.run(stream.count(), stream.uleb()); break;
      default: throw cursor.unknown(byte);
    }
    const { size, type } = cursor;
    for (const address of addresses) {
      const place = { address, size, type: type === TYPE_POINTER ? 'rebase' : 'text rebase' };
      if (type === TYPE_TEXT_PCREL32) yield { ...place, kind: 'other' };
      else yield { ...place, kind: 'internal', target: context.slice.space.stored(address, size) };
    }
  }
}

/** Before LC_DYLD_CHAINED_FIXUPS, arm64e listed its imports and started its chains with opcodes. */
function threadedChain(
  context: FixupContext,
  start: bigint,
  imports: readonly Import[],
): Iterable<Relocation> {
  function importAt(ordinal: number): Import {
    const wanted = imports[ordinal];
    if (!wanted) throw malformed(`a fixup binds import ${ordinal}, but there are only ${imports.length}`);
    return wanted;
  }
  return followChain(context, { start, format: arm64e(8, false), maxPointer: 0n, importAt });
}

function* binds(
  context: FixupContext,
  at: number,
  name: 'bind' | 'weak bind' | 'lazy bind',
): Generator<Relocation> {
  const cursor = open(context, at, `the ${name} table`);
  const { stream } = cursor;
  const library = name === 'weak bind' ? BIND_SPECIAL_DYLIB_WEAK_LOOKUP : BIND_SPECIAL_DYLIB_SELF;
  const wanted = { library, name: '', addend: 0n };
  let threaded: Import[] | undefined;
  while (!stream.done) {
    const byte = stream.byte();
    const operand = byte & 0xf;
    let addresses: bigint[] = [];
    // prettier-ignore
    switch (byte & 0xf0) {
      // Each lazy bind is a program of its own.
      case BIND.DONE: if (name === 'lazy bind') break; else return;
      case BIND.SET_DYLIB_ORDINAL_IMM: wanted.library = operand; break;
      case BIND.SET_DYLIB_ORDINAL_ULEB: wanted.library = stream.count(); break;
      case BIND.SET_DYLIB_SPECIAL_IMM: wanted.library = operand === 0 ? 0 : operand - 16; break;
      case BIND.SET_SYMBOL_TRAILING_FLAGS_IMM: wanted.name = stream.name(); break;
      case BIND.SET_TYPE_IMM: cursor.type = operand; break;
      case BIND.SET_ADDEND_SLEB: wanted.addend = stream.sleb(); break;
      case BIND.SET_SEGMENT_AND_OFFSET_ULEB: cursor.moveTo(operand); break;
      case BIND.ADD_ADDR_ULEB: cursor.advance(stream.uleb()); break;
      case BIND.DO_BIND:
        if (!threaded) addresses = cursor.run(1);
        else if (threaded.length < MAX_THREADED_IMPORTS) threaded.push({ ...wanted });
        break;
      case BIND.DO_BIND_ADD_ADDR_ULEB: addresses = cursor.run(1, stream.uleb()); break;
      case BIND.DO_BIND_ADD_ADDR_IMM_SCALED: addresses = cursor.run(1, operand * cursor.wordSize); break;
      case BIND.DO_BIND_ULEB_TIMES_SKIPPING_ULEB: addresses = cursor.run(stream.count(), stream.uleb()); break;
      case BIND.THREADED:
        if (operand === BIND_SUBOPCODE_THREADED_APPLY) {
          yield* threadedChain(context, cursor.address, threaded ?? []);
        } else {
          stream.count(); // The size of the list that follows, which we let grow instead.
          threaded = [];
        }
        break;
      default: throw cursor.unknown(byte);
    }
    for (const address of addresses) {
      const binding = context.lookUp(wanted);
      const place = { address, size: cursor.size, type: name };
      if (cursor.type === TYPE_TEXT_PCREL32) yield { ...place, kind: 'other', symbol: binding.name };
      else yield bound(place, binding, wanted.addend);
    }
  }
}

/** In the order of what counts: a lazy or weak pointer is rebased first, and bound in the end. */
export function* opcodeFixups(context: FixupContext): Generator<Relocation> {
  yield* binds(context, 24, 'weak bind');
  yield* binds(context, 16, 'bind');
  yield* binds(context, 32, 'lazy bind');
  yield* rebases(context);
}
