import { expect, test } from 'vitest';
import { IncorekitError } from '../../src/io/errors.js';
import { withoutMember } from '../../src/link/archive.js';
import { makeArchive } from './archives.js';

const NAMES = ['odd.o', 'fipscanister.o', 'last.o'];

test.each(['sysv', 'sysv64', 'bsd', 'bsd64'] as const)(
  'a member leaves a %s archive and its index',
  (flavour) => {
    const archive = makeArchive(flavour, NAMES);
    expect(withoutMember(archive, 'fipscanister.o')).toEqual(
      makeArchive(flavour, ['odd.o', 'last.o'], NAMES),
    );
    expect(archive).toEqual(makeArchive(flavour, NAMES));
  },
);

test('other files need no copy', () => {
  expect(withoutMember(makeArchive('sysv', NAMES), 'canister.o')).toBeUndefined();
  expect(withoutMember(Buffer.from('INPUT(libcrypto.so)'), 'fipscanister.o')).toBeUndefined();
});

test.each(['sysv', 'bsd'] as const)('damage to a %s archive gives only typed errors', (flavour) => {
  const archive = makeArchive(flavour, NAMES);
  expect(() => withoutMember(archive.subarray(0, -4), 'fipscanister.o')).toThrow('is damaged');
  for (let offset = 0; offset < archive.length; offset++) {
    try {
      withoutMember(Buffer.from(archive).fill(0xff, offset, offset + 1), 'fipscanister.o');
    } catch (error) {
      expect(error).toBeInstanceOf(IncorekitError);
    }
  }
});
