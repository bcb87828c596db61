import { statSync } from 'node:fs';
import { IncorekitError } from '../io/errors.js';
import { FileSource, openRegularFile } from '../io/file-source.js';
import type { Reader } from '../io/reader.js';
import { isReadAsNeighbour } from '../schemes/side-files/names.js';
import { sniffAppended } from '../tree/appended.js';
import { FolderTree } from '../tree/folder.js';
import { openMember, splitsOf, type MemberSource } from '../tree/member-path.js';
import { toBytePath } from '../tree/names.js';
import { isArchive, sniffReader } from '../tree/sniff.js';

/** What the commands that take one binary do with an archive. */

export interface MemberPath {
  /** As the user wrote it. */
  readonly archive: string;
  readonly hostPath: string | Buffer;
  readonly isFolder: boolean;
  readonly member: string;
}

/** Each reading of `path` as `archive!member` in which the archive is there. */
export function memberPathsIn(path: string, hostPathOf: (path: string) => string | Buffer): MemberPath[] {
  return splitsOf(path).flatMap(([archive, member]) => {
    try {
      const hostPath = hostPathOf(archive);
      return { archive, member, hostPath, isFolder: statSync(hostPath).isDirectory() };
    } catch {
      return [];
    }
  });
}

export function openMemberAt({ archive: label, hostPath, isFolder, member }: MemberPath): MemberSource {
  const container = isFolder
    ? { label, folder: new FolderTree(toBytePath(hostPath)) }
    : { label, source: new FileSource(openRegularFile(hostPath)) };
  return openMember(container, member, isReadAsNeighbour);
}

/** A better refusal for a file that is no binary, if it may hold some. */
export function refusalOfArchive(reader: Reader, path: string | null): IncorekitError | undefined {
  const own = sniffReader(reader, toBytePath(path ?? ''));
  const kind = own === 'stub' ? sniffAppended(reader, own) : own;
  if (kind === undefined || (typeof kind === 'string' && !isArchive(kind))) return undefined;
  const advice =
    typeof kind === 'object'
      ? `it is ${kind.what}`
      : 'it is an archive, so use `incorekit scan` on it, or name a member as ARCHIVE!MEMBER';
  return new IncorekitError('unknown-format', `is not an ELF, Mach-O or PE file; ${advice}`);
}
