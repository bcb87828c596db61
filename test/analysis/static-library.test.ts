import { expect, test } from 'vitest';
import { corpusModule } from '../../corpus/manifest.js';
import { digest, embed, inspect, verify } from '../../src/index.js';
import { corpusBytes } from '../support/files.js';

const NAME = 'bssl-x64-static.o';

function library(members: Record<string, Buffer>): Buffer {
  const parts = Object.entries(members).flatMap(([name, body]) => [
    Buffer.from(`${`${name}/`.padEnd(48)}${String(body.length).padEnd(10)}\`\n`),
    body,
    Buffer.from('\n'.repeat(body.length % 2)),
  ]);
  return Buffer.concat([Buffer.from('!<arch>\n'), ...parts]);
}

/** An object with no module, and a member that is no object. */
function withNeighbours(module: Buffer): Buffer {
  const plain = corpusBytes(NAME)
    .toString('latin1')
    .replaceAll('BORINGSSL', 'ELSEWHERE')
    .replaceAll('FIPS', 'some');
  return library({
    'notes.txt': Buffer.from('odd'),
    'plain.o': Buffer.from(plain, 'latin1'),
    'bcm.o': module,
  });
}

test('embed patches the object where it lies, and warns of no other', () => {
  const bytes = withNeighbours(corpusBytes(NAME));
  expect(verify(bytes).status).toBe('unpatched');
  expect(embed(bytes)).toMatchObject({ status: 'valid', warnings: [] });
  expect(bytes.equals(withNeighbours(corpusBytes(`${NAME}.embedded`)))).toBe(true);
});

test('digest and inspect show the one module, at offsets in the library', () => {
  const bytes = withNeighbours(corpusBytes(`${NAME}.embedded-stripped`));
  const expected = corpusModule(NAME).digest!;
  expect(digest(bytes)).toMatchObject([{ digest: expected }]);
  const { images, modules } = inspect(bytes);
  expect([images.length, modules[0]!.slot!.offset]).toEqual([1, bytes.indexOf(expected, 0, 'hex')]);
});

test('each object counts', () => {
  const bytes = library({ 'a.o': corpusBytes(`${NAME}.embedded`), 'b.o': corpusBytes(NAME) });
  expect(verify(bytes).modules.map(({ status }) => status)).toEqual(['valid', 'unpatched']);
});

test('a damaged object is named, not passed over', () => {
  const bytes = library({
    'a.o': corpusBytes(`${NAME}.embedded`),
    'cut.o': corpusBytes(NAME).subarray(0, 200),
  });
  expect(() => verify(bytes)).toThrow('its member cut.o: ');
});
