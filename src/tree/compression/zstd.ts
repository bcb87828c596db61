import { IncorekitError } from '../../io/errors.js';
import { cutShort, damaged, type ByteStream, type Chunks } from '../stream.js';
import { ZSTD_CODE } from './wasm-code.js';
import { WasmPool, type WasmExports } from './wasm.js';

interface Libzstd extends WasmExports {
  malloc(size: number): number;
  free(pointer: number): void;
  ZSTD_createDCtx(): number;
  ZSTD_freeDCtx(context: number): number;
  /** 0 at the end of a frame, and an error's number, negated, on failure. */
  ZSTD_decompressStream(context: number, output: number, input: number): number;
}

const WHAT = 'the zstd data';
const ZSTD_MAGICNUMBER = 0xfd2fb528;
const ZSTD_MAGIC_SKIPPABLE_START = 0x184d2a50;
const ZSTD_BLOCKSIZE_MAX = 128 * 1024;

/** `ZSTD_inBuffer` and `ZSTD_outBuffer` are both a pointer, a size and a position. */
const CURSOR_SIZE = 12;
const CURSOR_POSITION = 8;

const ZSTD_error_frameParameter_windowTooLarge = 16;
const ZSTD_error_checksum_wrong = 22;
const ZSTD_error_dictionary_wrong = 32;

const pool = new WasmPool<Libzstd>(ZSTD_CODE);

function failure(code: number): IncorekitError {
  const refuse = (need: string): IncorekitError =>
    new IncorekitError('unsupported', `is zstd data that needs ${need}; unpack it and scan that`);
  if (code === ZSTD_error_frameParameter_windowTooLarge) return refuse('a window of more than 128 MiB');
  if (code === ZSTD_error_dictionary_wrong) return refuse('a dictionary');
  return damaged(
    WHAT,
    code === ZSTD_error_checksum_wrong ? 'its checksum is wrong' : `libzstd gives error ${code}`,
  );
}

function startsFrame(head: Buffer): boolean {
  const magic = head.length === 4 ? head.readUInt32LE() : 0;
  return magic === ZSTD_MAGICNUMBER || (magic & ~0xf) === ZSTD_MAGIC_SKIPPABLE_START;
}

function setCursor(memory: Buffer, cursor: number, data: number, size: number): void {
  [data, size, 0].forEach((value, field) => memory.writeUInt32LE(value, cursor + 4 * field));
}

/** `area` has room for the two cursors, then for a block of input and one of output. */
function* decodeFrame(lib: Libzstd, context: number, area: number, input: ByteStream): Chunks {
  const [inCursor, outCursor, inData] = [area, area + CURSOR_SIZE, area + 2 * CURSOR_SIZE];
  const outData = inData + ZSTD_BLOCKSIZE_MAX;
  let memory = Buffer.from(lib.memory.buffer);
  let [supplied, consumed] = [0, 0];
  for (let result = 1; result !== 0;) {
    if (consumed === supplied) {
      supplied = input.available().copy(memory, inData, 0, ZSTD_BLOCKSIZE_MAX);
      consumed = 0;
      setCursor(memory, inCursor, inData, supplied);
    }
    setCursor(memory, outCursor, outData, ZSTD_BLOCKSIZE_MAX);
    result = lib.ZSTD_decompressStream(context, outCursor, inCursor);
    if (result < 0) throw failure(-result);
    if (memory.buffer !== lib.memory.buffer) memory = Buffer.from(lib.memory.buffer);
    consumed += input.skipUpTo(memory.readUInt32LE(inCursor + CURSOR_POSITION) - consumed);
    const produced = memory.readUInt32LE(outCursor + CURSOR_POSITION);
    if (result !== 0 && supplied === 0 && produced === 0) throw cutShort(WHAT);
    yield memory.subarray(outData, outData + produced);
  }
}

export function* unzstd(input: ByteStream): Chunks {
  const lib = pool.borrow();
  const context = lib.ZSTD_createDCtx();
  const area = lib.malloc(2 * (CURSOR_SIZE + ZSTD_BLOCKSIZE_MAX));
  try {
    do yield* decodeFrame(lib, context, area, input);
    while (startsFrame(input.peek(4)));
  } finally {
    lib.free(area);
    lib.ZSTD_freeDCtx(context);
    pool.giveBack(lib);
  }
}
