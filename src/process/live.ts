import { closeSync, openSync, readdirSync, readFileSync, readSync, statSync } from 'node:fs';
import type { AddressRange } from '../image/image.js';
import { lengthOf } from '../image/memory.js';
import { IncorekitError } from '../io/errors.js';
import { FileSource, openRegularFile } from '../io/file-source.js';
import { readError, systemErrorCode } from '../io/system-errors.js';
import { FolderTree } from '../tree/folder.js';
import { candidateUnder, mappingName, type Root } from './candidates.js';
import { parseMaps } from './maps.js';
import { mappingAt, type Candidate, type Mapping, type Piece, type Snapshot } from './snapshot.js';

/** A running Linux process, through files of /proc that are opened for reading alone. It is never attached to. */

/** PID_MAX_LIMIT. */
const MAX_PID = 4 * 1024 * 1024;
const PAGE_SIZE = 4096n;
const MAX_POSITION = 2n ** 63n - 1n;

function ended(): IncorekitError {
  return new IncorekitError(
    'file-changed',
    'the process ended, or started another program, while it was being read',
  );
}

function explain(error: unknown, whenGone: () => IncorekitError): IncorekitError {
  const code = systemErrorCode(error);
  if (code === 'ENOENT' || code === 'ESRCH') return whenGone();
  if (code !== 'EACCES' && code !== 'EPERM') return readError(error);
  const message =
    "permission denied: reading a process's memory takes the right to trace it. Run as root or with " +
    'CAP_SYS_PTRACE; its own user may too, unless kernel.yama.ptrace_scope or the process forbids it';
  return new IncorekitError('permission-denied', message, { cause: error });
}

/** Once the first thread has ended, only the others show the memory. */
function folderOf(pid: number): string {
  const hasMemory = (folder: string): boolean => !/^0 /.test(readFileSync(`${folder}/statm`, 'latin1'));
  if (hasMemory(`/proc/${pid}`)) return `/proc/${pid}`;
  const folder = readdirSync(`/proc/${pid}/task`)
    .map((thread) => `/proc/${thread}`)
    .find(hasMemory);
  if (folder !== undefined) return folder;
  throw new IncorekitError('not-found', 'the process has no memory: it has ended, or it is a kernel thread');
}

class Process implements Snapshot {
  readonly kind = 'process';
  readonly mappings: readonly Mapping[];

  /** `memory` is tied to the address space that the process had when it was opened. */
  constructor(
    private readonly folder: string,
    private readonly memory: number,
    private readonly root: Root | undefined,
  ) {
    this.mappings = this.readMappings();
  }

  read({ start, end }: AddressRange): Piece[] {
    const pieces: Piece[] = [];
    for (let at = start; at < end; at = pieces.at(-1)?.end ?? end) {
      const buffer = Buffer.allocUnsafeSlow(lengthOf({ start: at, end }));
      const count = this.readInto(buffer, at);
      const pageEnd = at - (at % PAGE_SIZE) + PAGE_SIZE;
      if (count > 0) pieces.push({ start: at, end: at + BigInt(count), content: buffer.subarray(0, count) });
      else pieces.push({ start: at, end: pageEnd < end ? pageEnd : end, content: 'unmapped' });
    }
    return pieces;
  }

  candidates(mapping: Mapping): (() => Candidate | undefined)[] {
    const { start, end, path, deleted } = mapping;
    // A path is the container's if the process has its own mounts, and ours if it is only under chroot.
    const roots = [`${this.folder}/root`, '/'].map((top) => ({ tree: new FolderTree(top), isRooted: true }));
    const { root } = this;
    return [
      ...(deleted ? [] : roots.map((each) => () => this.named(each, mapping))),
      () => this.linked(`map_files/${start.toString(16)}-${end.toString(16)}`, mapping),
      () => this.linked('exe', mapping),
      ...(root ? [() => candidateUnder(root, path)] : []),
    ];
  }

  assertStillMapped(mappings: readonly Mapping[]): void {
    const now = this.readMappings();
    this.readInto(Buffer.alloc(1), this.mappings[0]?.start ?? 0n);
    for (const mapping of mappings) {
      const found = mappingAt(now, mapping.start);
      if (found?.inode === mapping.inode && found.start - found.offset === mapping.start - mapping.offset)
        continue;
      const message = `the process unloaded ${mappingName(mapping)} while it was being read; try again`;
      throw new IncorekitError('file-changed', message);
    }
  }

  private readMappings(): Mapping[] {
    let text: string;
    try {
      text = readFileSync(`${this.folder}/maps`, 'latin1');
    } catch (error) {
      throw explain(error, ended);
    }
    if (text === '') throw ended();
    return parseMaps(text);
  }

  /** 0 if nothing can be read there. */
  private readInto(buffer: Buffer, address: bigint): number {
    if (address < 0n || address + BigInt(buffer.length) > MAX_POSITION) return 0;
    let count: number;
    try {
      count = readSync(this.memory, buffer, 0, buffer.length, address);
    } catch (error) {
      if (systemErrorCode(error) === 'EIO') return 0;
      throw explain(error, ended);
    }
    if (count === 0) throw ended();
    return count;
  }

  /** Device numbers are no help: overlayfs and btrfs give `maps` other ones than `stat`. */
  private named(root: Root, { path, inode }: Mapping): Candidate | undefined {
    const candidate = candidateUnder(root, path);
    const isMapped = candidate?.source instanceof FileSource && candidate.source.file.stats.ino === inode;
    return candidate && { ...candidate, isMapped };
  }

  /** The kernel's links lead to a file that has lost its name too. Those of `map_files` take privilege. */
  private linked(link: string, mapping: Mapping): Candidate | undefined {
    const path = `${this.folder}/${link}`;
    try {
      const stats = statSync(path, { bigint: true });
      if (!stats.isFile() || (link === 'exe' && stats.ino !== mapping.inode)) return undefined;
    } catch {
      return undefined;
    }
    return { path, place: undefined, isMapped: true, source: new FileSource(openRegularFile(path)) };
  }
}

/** `root` is where to look for a file that can no longer be reached through the process. */
export function withProcess<T>(pid: number, root: Root | undefined, use: (snapshot: Snapshot) => T): T {
  if (!Number.isInteger(pid) || pid < 1 || pid > MAX_PID) {
    throw new IncorekitError('usage', `a process ID is a whole number from 1 to ${MAX_PID}, not ${pid}`);
  }
  if (process.platform !== 'linux' && process.platform !== 'android') {
    throw new IncorekitError('unsupported', 'a running process can be examined only on Linux');
  }
  let folder: string;
  let memory: number;
  try {
    folder = folderOf(pid);
    memory = openSync(`${folder}/mem`, 'r');
  } catch (error) {
    throw explain(error, () => new IncorekitError('not-found', 'no such process'));
  }
  try {
    return use(new Process(folder, memory, root));
  } finally {
    closeSync(memory);
  }
}
