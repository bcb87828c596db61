import { IncorekitError } from '../../io/errors.js';
import type { Reader } from '../../io/reader.js';
import { decompress } from '../compression/index.js';
import type { Allowance } from '../limits.js';
import type { BytePath } from '../names.js';
import { isCompression, sniff, type ArchiveKind, type CompressionKind, type Kind } from '../sniff.js';
import { cutShort, FileStream, type ByteStream } from '../stream.js';
import { arEntries } from './ar.js';
import { cpioEntries, cpioMembers } from './cpio.js';
import { contentInPlace, contentOfStream, type Member, type Members } from './member.js';
import { isStrippedCpio, readRpmHeader, strippedEntries } from './rpm.js';
import { tarMembers } from './tar.js';
import { zipMembers } from './zip.js';

const COMPRESSED_SUFFIX = /\.(gz|xz|zst|zstd|bz2)$/i;
/** The member's name for anything of interest that follows the end of an archive. */
const TRAILER_NAME = '(trailing data)';

function sniffStream(stream: ByteStream, name: BytePath): Kind {
  return sniff((length) => stream.peek(length), name);
}

function rest(stream: ByteStream, name: BytePath): Member {
  return {
    name,
    type: 'file',
    isAmbiguous: true,
    open: () => contentOfStream(stream, undefined, 'the file'),
  };
}

/** Reads on to the end afterwards, since that is where the checksum is. */
function* decompressing(
  input: ByteStream,
  kind: CompressionKind,
  allowance: Allowance,
  read: (stream: ByteStream) => Iterable<Member>,
): Members {
  const stream = decompress(input, kind, allowance);
  try {
    yield* read(stream);
    stream.skipUpTo(Infinity);
  } finally {
    stream.close();
  }
}

/** A run of archives, each of which may be compressed, as in an initramfs or an Alpine package. */
class Sequence {
  /** Tar itself stops at the first end marker, and reads on only if it is asked to. */
  private isPastTar = false;

  constructor(private readonly allowance: Allowance) {}

  *members(stream: ByteStream, firstName: BytePath, isDecompressed = false): Members {
    for (let name = firstName; stream.available().length > 0; name = TRAILER_NAME, stream.skipZeros()) {
      const kind = sniffStream(stream, name);
      if (kind === 'tar') yield* this.ofTar(stream);
      else if (kind === 'cpio') yield* cpioMembers(stream, cpioEntries(stream));
      else if (isCompression(kind) && !isDecompressed) {
        const inner = name.replace(COMPRESSED_SUFFIX, '');
        yield* decompressing(stream, kind, this.allowance, (plain) => this.members(plain, inner, true));
      } else {
        if (kind !== 'other') yield rest(stream, name);
        return;
      }
    }
  }

  private *ofTar(stream: ByteStream): Members {
    if (!this.isPastTar) yield* tarMembers(stream, this.allowance);
    else for (const member of tarMembers(stream, this.allowance)) yield { ...member, isAmbiguous: true };
    this.isPastTar = true;
  }
}

function* rpmMembers(file: ByteStream, allowance: Allowance): Members {
  const header = readRpmHeader(file);
  function* ofPayload(payload: ByteStream): Members {
    if (isStrippedCpio(payload)) yield* cpioMembers(payload, strippedEntries(payload, header));
    else if (payload.available().length === 0) throw cutShort('the RPM package');
    else if (sniffStream(payload, '') !== 'cpio') {
      throw new IncorekitError(
        'unsupported',
        'is an RPM package with an unknown payload; unpack it and scan that',
      );
    }
    yield* cpioMembers(payload, cpioEntries(payload));
  }
  const kind = sniffStream(file, '');
  yield* isCompression(kind) ? decompressing(file, kind, allowance, ofPayload) : ofPayload(file);
}

/** A linker may take either of two members with one name. */
function* arMembers(reader: Reader): Members {
  for (const { name, data } of arEntries(reader.buffered())) {
    yield { name, type: 'file', isAmbiguous: true, open: () => contentInPlace(data) };
  }
}

/** A tar.gz is one archive. Any other compressed file is an archive with one member, named after `name`. */
export function readMembers(
  reader: Reader,
  kind: ArchiveKind,
  name: BytePath,
  allowance: Allowance,
): Members {
  if (kind === 'zip') return zipMembers(reader, allowance);
  if (kind === 'ar') return arMembers(reader);
  if (kind === 'rpm') return rpmMembers(new FileStream(reader), allowance);
  return new Sequence(allowance).members(new FileStream(reader), name);
}

/** A container image's layer is one tar. What follows its end marker is never mounted. */
export function layerMembers(reader: Reader, kind: Kind, allowance: Allowance): Members {
  const read = (stream: ByteStream): Members => tarMembers(stream, allowance);
  const file = new FileStream(reader);
  return isCompression(kind) ? decompressing(file, kind, allowance, read) : read(file);
}

/** Most compressed files are manual pages and the like, and need not be read to their end. */
export function compressesPlainData(
  reader: Reader,
  kind: CompressionKind,
  name: BytePath,
  allowance: Allowance,
): boolean {
  const stream = decompress(new FileStream(reader), kind, allowance);
  try {
    return sniffStream(stream, name.replace(COMPRESSED_SUFFIX, '')) === 'other';
  } finally {
    stream.close();
  }
}
