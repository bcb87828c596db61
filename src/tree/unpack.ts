import { IncorekitError } from '../io/errors.js';
import { Reader } from '../io/reader.js';
import type { ByteSource } from '../io/source.js';
import { layerMembers, readMembers } from './formats/index.js';
import type { Layer } from './images/find.js';
import { mayBeLayoutPart } from './images/names.js';
import type { Allowance } from './limits.js';
import { Listing, type Interest, type Unpacking } from './listing.js';
import type { BytePath } from './names.js';
import { resolveFile } from './resolve.js';
import { sniffReader, type ArchiveKind } from './sniff.js';
import { Spool } from './spool.js';
import type { Tree } from './tree.js';
import { describeUnopened } from './unopened.js';

/** Lists archives and layers, and holds all that their listings read from until it is closed. */
export class Unpacker {
  private readonly unpacking: Unpacking;
  private readonly sources: ByteSource[] = [];

  constructor(allowance: Allowance, { opensAll, isNeeded }: Interest) {
    this.unpacking = {
      allowance,
      interest: { opensAll, isNeeded: (name, size) => isNeeded(name, size) || mayBeLayoutPart(name) },
      spool: new Spool(),
    };
  }

  /** Takes over the closing of `source`. */
  hold(source: ByteSource): Reader {
    this.sources.push(source);
    return new Reader(source);
  }

  listArchive(reader: Reader, kind: ArchiveKind, name: BytePath): Listing {
    const { unpacking } = this;
    return new Listing(
      reader,
      () => readMembers(reader, kind, name, unpacking.allowance),
      unpacking,
      kind === 'zip',
    );
  }

  /** @throws IncorekitError if the layer cannot be opened at all. */
  listLayer(tree: Tree, { path, isEncrypted, isForeign }: Layer): Listing {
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
    const { unpacking } = this;
    return new Listing(reader, () => layerMembers(reader, kind, unpacking.allowance), unpacking);
  }

  assertUnchanged(): void {
    for (const source of this.sources) source.assertUnchanged();
  }

  close(): void {
    this.unpacking.spool.close();
    for (const source of this.sources.splice(0)) source.close();
  }
}
