import { IncorekitError } from '../io/errors.js';
import { Reader } from '../io/reader.js';
import type { ByteSource } from '../io/source.js';
import { layerMembers, readMembers } from './formats/index.js';
import type { Members } from './formats/member.js';
import type { Layer } from './images/find.js';
import { mayBeLayoutPart } from './images/names.js';
import type { Interest, Unpacking } from './keeping.js';
import type { Allowance } from './limits.js';
import { Listing, type Archive, type Contents } from './listing.js';
import type { BytePath } from './names.js';
import { resolveFile } from './resolve.js';
import { sniffReader, type ArchiveKind } from './sniff.js';
import { Spool } from './spool.js';
import type { Tree } from './tree.js';
import { describeUnopened } from './unopened.js';

export function layerArchive(reader: Reader, allowance: Allowance): Archive {
  return { reader, isLayer: true, members: () => layerMembers(reader, sniffReader(reader, ''), allowance) };
}

export function unpackingFor(allowance: Allowance, interest: Interest): Unpacking {
  const isNeeded: Interest['isNeeded'] = (name, size) =>
    interest.isNeeded(name, size) || mayBeLayoutPart(name);
  return { allowance, interest: { ...interest, isNeeded }, spool: new Spool() };
}

/** What another thread found in a layer, with the spool that it filled. */
export interface ListedElsewhere {
  readonly contents: Contents;
  readonly spool: Spool;
}

/** Lists archives and layers, and holds all that their listings read from until it is closed. */
export class Unpacker {
  private readonly unpacking: Unpacking;
  private readonly sources: ByteSource[] = [];

  constructor(allowance: Allowance, interest: Interest) {
    this.unpacking = unpackingFor(allowance, interest);
  }

  /** Takes over the closing of `source`. */
  hold(source: ByteSource): Reader {
    this.sources.push(source);
    return new Reader(source);
  }

  listArchive(reader: Reader, kind: ArchiveKind, name: BytePath): Listing {
    const members = (): Members => readMembers(reader, kind, name, this.unpacking.allowance);
    return new Listing({ reader, members, mayOverlap: kind === 'zip' }, this.unpacking);
  }

  /** @throws IncorekitError if the layer is not there, or is in a form that is not read. */
  openLayer(tree: Tree, { path, isEncrypted, isForeign }: Layer): Reader {
    const real = resolveFile(tree, path);
    if (real === undefined && isForeign) {
      throw new IncorekitError(
        'unsupported',
        'is a layer that is kept elsewhere; save the image with all its layers',
      );
    }
    if (real === undefined) throw new IncorekitError('not-found', 'is a layer of the image, and is missing');
    if (isEncrypted)
      throw new IncorekitError('encrypted', 'is an encrypted layer; decrypt the image and scan that');
    const reader = this.hold(tree.open(real));
    const kind = sniffReader(reader, '');
    if (typeof kind === 'object') throw new IncorekitError('unsupported', describeUnopened(kind));
    return reader;
  }

  listLayer(layer: Reader, done?: ListedElsewhere): Listing {
    const { allowance, spool } = this.unpacking;
    return new Listing(
      layerArchive(layer, allowance),
      { ...this.unpacking, spool: done?.spool ?? spool },
      done?.contents,
    );
  }

  assertUnchanged(): void {
    for (const source of this.sources) source.assertUnchanged();
  }

  close(): void {
    this.unpacking.spool.close();
    for (const source of this.sources.splice(0)) source.close();
  }
}
