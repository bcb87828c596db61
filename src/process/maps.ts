import { malformed } from '../io/errors.js';
import { splitDeleted, type Mapping } from './snapshot.js';

/** `/proc/PID/maps`, read as Latin-1 so that a name keeps its bytes. */

const LINE = /^([0-9a-f]+)-([0-9a-f]+) ..(.). ([0-9a-f]+) \S+ (\d+) *(.*)$/s;
/** What the kernel itself maps as code. */
const KERNEL_CODE = /^\[(vdso|vsyscall|vectors|sigpage|uprobes)/;
/** Reading a device's memory may act on the device. */
const DEVICE = /^\/dev\/(?!shm\/|zero$)|^\/sys\/|^anon_inode:/;

function parseLine(line: string): Mapping | undefined {
  const [, start, end, execute, offset, inode = '0', name = ''] = LINE.exec(line) ?? [];
  if (start === undefined) throw malformed(`its list of mappings has a line of unknown form: ${line}`);
  const file = splitDeleted(name.replaceAll('\\012', '\n'));
  if (KERNEL_CODE.test(name) || DEVICE.test(file.path ?? '')) return undefined;
  return {
    start: BigInt(`0x${start}`),
    end: BigInt(`0x${end}`),
    offset: BigInt(`0x${offset}`),
    executable: execute === 'x',
    inode: BigInt(inode),
    ...(name.startsWith('/') ? file : { path: undefined, deleted: false }),
  };
}

/** The mappings that may belong to a loaded image. */
export function parseMaps(text: string): Mapping[] {
  const all = text.split('\n').flatMap((line) => (line === '' ? [] : (parseLine(line) ?? [])));
  return all.filter(({ path, executable, end }, index) => {
    const next = all[index + 1];
    return (
      path !== undefined || executable || (next?.start === end && next.executable && next.path === undefined)
    );
  });
}
