/** Writes `ar` archives in which each member defines one symbol, named after it. */

export type Flavour = 'sysv' | 'sysv64' | 'bsd' | 'bsd64';

const INDEX_SIZE = 200;

function member(name: string, body: Buffer): Buffer {
  const header = `${name.padEnd(48)}${String(body.length).padEnd(10)}\`\n`;
  return Buffer.concat([Buffer.from(header), body, Buffer.from('\n'.repeat(body.length % 2))]);
}

/** The index has a fixed size, and a BSD one may hold the names of members that are gone (`symbolsOf`). */
export function makeArchive(flavour: Flavour, names: string[], symbolsOf = names): Buffer {
  const isBsd = flavour.startsWith('bsd');
  const width = flavour.endsWith('64') ? 8 : 4;
  const word = (value: number) => {
    const bytes = Buffer.from(value.toString(16).padStart(2 * width, '0'), 'hex');
    return isBsd ? bytes.reverse() : bytes;
  };
  const named = (name: string, body: Buffer) =>
    isBsd ? member('#1/20', Buffer.concat([Buffer.from(name.padEnd(20, '\0')), body])) : member(name, body);
  const indexName = { sysv: '/', sysv64: '/SYM64/', bsd: '__.SYMDEF SORTED', bsd64: '__.SYMDEF_64' }[flavour];

  const members = names.map((name) => named(isBsd ? name : `${name}/`, Buffer.from(`code of ${name}`)));
  const first = 8 + named(indexName, Buffer.alloc(INDEX_SIZE)).length;
  const starts = members.map((_, count) => first + Buffer.concat(members.slice(0, count)).length);
  const strings = Buffer.from((isBsd ? symbolsOf : names).map((name) => `${name}\0`).join(''));
  const entries = names.flatMap((name, at) => [word(strings.indexOf(name)), word(starts[at]!)]);
  const index = isBsd
    ? [word(entries.length * width), ...entries, word(strings.length), strings]
    : [word(names.length), ...starts.map(word), strings];
  return Buffer.concat([
    Buffer.from('!<arch>\n'),
    named(indexName, Buffer.concat(index, INDEX_SIZE)),
    ...members,
  ]);
}
