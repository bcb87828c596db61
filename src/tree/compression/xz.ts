import { createHash } from 'node:crypto';
import { IncorekitError } from '../../io/errors.js';
import { damaged, type ByteStream, type Chunks } from '../stream.js';
import { crc32 } from './crc32.js';
import { XZ_CODE } from './wasm-code.js';
import { WasmPool, type WasmExports } from './wasm.js';

/**
 * XZ Embedded decodes the blocks. The framing is followed here as well, because that build of it refuses
 * SHA-256 checks, which rpm writes, and does not tell where a stream ends.
 */

interface XzEmbedded extends WasmExports {
  create_context(): number;
  destroy_context(context: number): void;
  supply_input(context: number, size: number): void;
  get_next_output(context: number): number;
}

/** A context starts with the size of its buffers, then a `struct xz_buf`. */
const CONTEXT = { bufferSize: 0, in: 4, in_pos: 8, in_size: 12, out: 16, out_pos: 20 };
const XZ_OK = 0;
const XZ_MEMLIMIT_ERROR = 4;
const XZ_OPTIONS_ERROR = 6;

const WHAT = 'the xz data';
const HEADER_MAGIC = Buffer.from('fd377a585a00', 'hex');
const STREAM_HEADER_SIZE = 12;
const STREAM_FOOTER_SIZE = 12;
const CHECK_CRC32 = 1;
const CHECK_CRC64 = 4;
const CHECK_SHA256 = 10;
const INDEX_INDICATOR = 0;

const pool = new WasmPool<XzEmbedded>(XZ_CODE);

function failure(code: number): IncorekitError {
  const refuse = (need: string): IncorekitError =>
    new IncorekitError('unsupported', `is xz data that needs ${need}; unpack it and scan that`);
  if (code === XZ_MEMLIMIT_ERROR) return refuse('a window of more than 64 MiB');
  if (code === XZ_OPTIONS_ERROR) return refuse('a filter other than LZMA2');
  return damaged(WHAT, 'a block does not decode, or its checksum is wrong');
}

class Decoder {
  private readonly lib = pool.borrow();
  private readonly context = this.lib.create_context();
  private memory = Buffer.from(this.lib.memory.buffer);

  private field(name: keyof typeof CONTEXT): number {
    return this.memory.readUInt32LE(this.context + CONTEXT[name]);
  }

  *feed(bytes: Buffer): Chunks {
    const { lib, context } = this;
    const size = this.field('bufferSize');
    for (let at = 0; at < bytes.length; at += size) {
      lib.supply_input(context, bytes.copy(this.memory, this.field('in'), at, at + size));
      for (let produced = size; produced === size || this.field('in_pos') < this.field('in_size');) {
        const result = lib.get_next_output(context);
        if (result !== XZ_OK) throw failure(result);
        if (this.memory.buffer !== lib.memory.buffer) this.memory = Buffer.from(lib.memory.buffer);
        produced = this.field('out_pos');
        this.memory.writeUInt32LE(0, context + CONTEXT.out_pos);
        yield this.memory.subarray(this.field('out'), this.field('out') + produced);
      }
    }
  }

  close(): void {
    this.lib.destroy_context(this.context);
    pool.giveBack(this.lib);
  }
}

function nextByte(input: ByteStream): number | undefined {
  return input.peek(1)[0];
}

/** With its header. The control byte says whether the chunk is the last, stored, or has new properties. */
function lzma2ChunkSize(input: ByteStream): number {
  const header = Buffer.concat([input.peek(5)], 5);
  const control = header.readUInt8();
  if (control === 0) return 1;
  if (control < 0x80) return 3 + header.readUInt16BE(1) + 1;
  return (control < 0xc0 ? 5 : 6) + header.readUInt16BE(3) + 1;
}

/** A block's header, data and padding. */
function* decodeBlock(decoder: Decoder, input: ByteStream): Chunks {
  const start = input.position;
  yield* decoder.feed(input.read(4 * ((nextByte(input) ?? 0) + 1), WHAT));
  for (let size = 0; size !== 1;) yield* decoder.feed(input.read((size = lzma2ChunkSize(input)), WHAT));
  yield* decoder.feed(input.read((start - input.position) & 3, WHAT));
}

function readInteger(input: ByteStream): number {
  let value = 0;
  for (let scale = 1, byte = 0x80; byte & 0x80; scale *= 0x80) {
    byte = input.read(1, WHAT).readUInt8();
    value += (byte & 0x7f) * scale;
  }
  return value;
}

/** The index, with its checksum, and the footer. */
function skipEnd(input: ByteStream, blocks: number): void {
  const start = input.position;
  input.skip(1, WHAT);
  if (readInteger(input) !== blocks) throw damaged(WHAT, 'its index counts other blocks than it has');
  for (let left = 2 * blocks; left > 0; left--) readInteger(input);
  input.skip(((start - input.position) & 3) + 4, WHAT);
  if (input.read(STREAM_FOOTER_SIZE, WHAT).toString('latin1', 10) !== 'YZ')
    throw damaged(WHAT, 'it has no footer');
}

function withoutCheck(header: Buffer): Buffer {
  const copy = Buffer.from(header).fill(0, 7);
  copy.writeUInt32LE(crc32(copy.subarray(6, 8)), 8);
  return copy;
}

function* decodeStream(decoder: Decoder, input: ByteStream): Chunks {
  const header = input.read(STREAM_HEADER_SIZE, WHAT);
  if (crc32(header.subarray(6, 8)) !== header.readUInt32LE(8))
    throw damaged(WHAT, "its header's checksum is wrong");
  const check = header.readUInt8(7) & 0xf;
  const checkSize = check === 0 ? 0 : 4 << Math.floor((check - 1) / 3);
  const decoderChecks = check === CHECK_CRC32 || check === CHECK_CRC64;
  yield* decoder.feed(decoderChecks ? header : withoutCheck(header));
  let blocks = 0;
  for (; nextByte(input) !== INDEX_INDICATOR; blocks++) {
    const hash = check === CHECK_SHA256 ? createHash('sha256') : undefined;
    for (const chunk of decodeBlock(decoder, input)) {
      hash?.update(chunk);
      yield chunk;
    }
    const stated = input.read(checkSize, WHAT);
    if (decoderChecks) yield* decoder.feed(stated);
    else if (hash && !hash.digest().equals(stated)) throw damaged(WHAT, 'its checksum is wrong');
  }
  skipEnd(input, blocks);
}

export function* unxz(input: ByteStream): Chunks {
  do {
    const decoder = new Decoder();
    try {
      yield* decodeStream(decoder, input);
    } finally {
      decoder.close();
    }
    input.skipZeros();
  } while (input.peek(HEADER_MAGIC.length).equals(HEADER_MAGIC));
}
