import { statSync } from 'node:fs';
import { withAnalyses, type Analysis } from '../analysis/analyze.js';
import { binaryReport } from '../analysis/binary-report.js';
import { checkSignature } from '../audit/stale-signature.js';
import type { Image } from '../image/image.js';
import { readMemory } from '../image/memory.js';
import { hex, IncorekitError } from '../io/errors.js';
import { isSameFile } from '../io/file-source.js';
import { replaceFile } from '../io/replace-file.js';
import { asBuffer, type ByteSource } from '../io/source.js';
import type { Input, Options } from '../analysis/options.js';
import type { FileReport, ModuleReport } from '../analysis/report.js';
import { withSubject, type ProcessInput } from '../analysis/subject.js';
import type { Recipe } from '../schemes/module.js';
import { isFileSpan, messageChunks, partLength } from '../schemes/recipe.js';

export interface InspectOptions extends Options {
  /**
   * Where to put the exact message that is hashed: a path, or a function that takes it in chunks, each good
   * only during the call. Nothing is put there if the message is not known.
   */
  readonly dump?: string | ((chunk: Uint8Array) => void) | undefined;
}

/** A whole file, or a slice of a fat one. */
export interface ImageReport {
  readonly arch: string;
  readonly kind: 'executable' | 'library' | 'object';
  readonly bits: number;
  readonly byteOrder: 'little' | 'big';
  /** Its place in the file. */
  readonly offset: number;
  readonly length: number;
  readonly base: string;
  readonly moves: 'never' | 'maybe' | 'always';
  readonly buildId: string | null;
  /** `current`: the signed hashes match the file. It says nothing of the signer. */
  readonly signature: {
    readonly kind: 'ad-hoc' | 'certificate' | 'unreadable';
    readonly current: boolean;
    /** It takes the signer's key to tell, so `current` is false although it may match. */
    readonly unchecked?: true;
  } | null;
  /** Where the file holds what the loader maps. */
  readonly segments: readonly { offset: number; length: number; access: string }[];
}

export interface InspectedModule extends ModuleReport {
  /** An index into `images`. */
  readonly image: number;
  /** What the HMAC takes, with the key in hex. Null if the digest cannot be computed. */
  readonly message: { readonly length: number; readonly key: string; readonly plainHash?: true } | null;
}

export interface InspectReport extends FileReport {
  readonly size: number;
  readonly images: readonly ImageReport[];
  readonly modules: readonly InspectedModule[];
  /** Whether the message went to `dump`. */
  readonly dumped: boolean;
}

function describeSignature(image: Image): ImageReport['signature'] {
  const signature = checkSignature(image);
  if (!signature) return null;
  if (signature instanceof IncorekitError) return { kind: 'unreadable', current: false };
  const { kind, current } = signature;
  return current === null ? { kind, current: false, unchecked: true } : { kind, current };
}

function describeImage(image: Image): ImageReport {
  const { arch, kind, layout, reader, placement } = image;
  return {
    arch,
    kind,
    bits: 8 * layout.wordSize,
    byteOrder: layout.littleEndian ? 'little' : 'big',
    offset: reader.base,
    length: reader.size,
    base: hex(placement.base),
    moves: placement.moves,
    buildId: image.buildId() ?? null,
    signature: describeSignature(image),
    segments: image.segments
      .filter(({ fileSize }) => fileSize > 0)
      .map(({ offset, fileSize, readable, writable, executable }) => ({
        offset: reader.base + offset,
        length: fileSize,
        access: `${readable ? 'r' : '-'}${writable ? 'w' : '-'}${executable ? 'x' : '-'}`,
      })),
  };
}

function messageLength({ message }: Recipe): number {
  return message.reduce((sum, part) => sum + partLength(part), 0);
}

function messageSource(image: Image, recipe: Recipe): ByteSource {
  const read = (offset: number, length: number): Buffer => {
    let partOffset = 0;
    const pieces = recipe.message.flatMap((part) => {
      const from = Math.max(offset - partOffset, 0);
      const to = Math.min(offset + length - partOffset, partLength(part));
      partOffset += partLength(part);
      if (from >= to) return [];
      if (part instanceof Uint8Array) return part.subarray(from, to);
      if (isFileSpan(part)) return image.reader.source.read(part.offset + from, to - from);
      return readMemory(image, part.start + BigInt(from), to - from) ?? [];
    });
    return Buffer.concat(pieces);
  };
  const assertUnchanged = (): void => image.reader.source.assertUnchanged();
  return { size: messageLength(recipe), read, assertUnchanged, close: () => undefined };
}

function isSamePath(a: string, b: string): boolean {
  try {
    return isSameFile(statSync(a, { bigint: true }), statSync(b, { bigint: true }));
  } catch {
    return false;
  }
}

function writeDump(path: string, content: ByteSource, inputs: readonly (Input | undefined)[]): void {
  try {
    if (inputs.some((input) => typeof input === 'string' && isSamePath(input, path))) {
      throw new IncorekitError('usage', 'is a file that is being read; choose another name');
    }
    replaceFile(path, { content, mode: 0o666 });
  } catch (error) {
    if (!(error instanceof IncorekitError) || error.code === 'file-changed') throw error;
    throw new IncorekitError(error.code, `the dump ${path} ${error.message}`, { cause: error });
  }
}

function dumpMessage(
  path: string | undefined,
  analyses: readonly Analysis[],
  options: InspectOptions,
): boolean {
  const { dump, symbols, map } = options;
  const [only] = analyses;
  if (dump === undefined) return false;
  if (analyses.length > 1) {
    const modules = analyses.map(({ report }) => `${report.arch} ${report.scheme}`).join(', ');
    throw new IncorekitError('usage', `has several modules (${modules}); choose one with --arch or --scheme`);
  }
  const recipe = only?.digest && only.module.recipe;
  if (!recipe) return false;
  const inputs = [path, symbols, map, only.report.memory?.file?.path];
  if (typeof dump === 'string') writeDump(dump, messageSource(only.image, recipe), inputs);
  else for (const chunk of messageChunks(only.image, recipe)) dump(chunk);
  return true;
}

/** A static library has hundreds of objects that hold no module. */
function isWorthListing(image: Image, images: readonly Image[], analyses: readonly Analysis[]): boolean {
  return image.kind !== 'object' || images.length === 1 || analyses.some((each) => each.image === image);
}

function inspectModule(
  { image, module: { recipe }, digest, report }: Analysis,
  images: readonly Image[],
): InspectedModule {
  return {
    ...report,
    image: images.indexOf(image),
    message:
      recipe && digest
        ? {
            length: messageLength(recipe),
            key: asBuffer(recipe.key ?? new Uint8Array()).toString('hex'),
            ...(!recipe.key && { plainHash: true as const }),
          }
        : null,
  };
}

/**
 * What `verify` reports, with the layout of the file, its signature and what the HMAC takes. Of a core dump
 * or a process it lists the images that hold a module.
 * @throws IncorekitError if the file cannot be read or parsed, or the dump cannot be written.
 */
export function inspect(input: Input | ProcessInput, options: InspectOptions = {}): InspectReport {
  const detail = (
    report: FileReport,
    size: number,
    images: readonly Image[],
    analyses: readonly Analysis[],
  ): InspectReport => ({
    ...report,
    modules: analyses.map((analysis) => inspectModule(analysis, images)),
    size,
    images: images.map(describeImage),
    dumped: dumpMessage(typeof input === 'string' ? input : undefined, analyses, options),
  });
  return withSubject(input, options, {
    file: (binary) =>
      withAnalyses(binary, options, (analyses) => {
        const modules = analyses.map(({ report }) => report);
        const images = binary.images.filter((image) => isWorthListing(image, binary.images, analyses));
        return detail(binaryReport(binary, modules), binary.source.size, images, analyses);
      }),
    memory: ({ report, size, analyses }) =>
      detail(report, size, [...new Set(analyses.map(({ image }) => image))], analyses),
  });
}
