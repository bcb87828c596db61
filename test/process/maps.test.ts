import { expect, test } from 'vitest';
import { parseMaps } from '../../src/process/maps.js';

test('names keep their spaces and bytes, and devices and plain memory are left out', () => {
  const mappings = parseMaps(
    [
      '00400000-00401000 r-xp 00001000 fe:01 42                         /opt/a b\\012c\xe9 (deleted)',
      '00500000-00501000 rw-p 00000000 00:00 0                          [heap]',
      '00600000-00601000 rwxs 00000000 00:05 7                          /dev/nvidia0',
      '00700000-00701000 r--p 00000000 00:00 0 ',
      '00701000-00702000 r-xp 00000000 00:00 0                          [anon:code]',
      'ffffffffff600000-ffffffffff601000 --xp 00000000 00:00 0          [vsyscall]',
      '',
    ].join('\n'),
  );
  expect(mappings).toMatchObject([
    {
      start: 0x400000n,
      offset: 0x1000n,
      inode: 42n,
      executable: true,
      path: '/opt/a b\nc\xe9',
      deleted: true,
    },
    { start: 0x700000n, executable: false, path: undefined },
    { start: 0x701000n, executable: true, path: undefined },
  ]);
});
