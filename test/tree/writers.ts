import { deflateRawSync } from 'node:zlib';
import { portableCrc32 } from '../../src/tree/compression/crc32.js';

/** Archives in forms that no library writes. The system tests read what the real tools write. */

const NOTHING = Buffer.alloc(0);

export function padded(bytes: Buffer, alignment: number): Buffer {
  return Buffer.concat([bytes], Math.ceil(bytes.length / alignment) * alignment);
}

const octal = (value: number) => `${value.toString(8).padStart(11, '0')}\0`;

export function withTarChecksum(header: Buffer): Buffer {
  const sum = header.fill(' ', 148, 156).reduce((total, byte) => total + byte, 0);
  header.write(`${sum.toString(8).padStart(6, '0')}\0`, 148);
  return header;
}

/** A header and its data. `fields` go into the header at their offsets. */
export function tarEntry(
  name: string,
  data: Buffer = NOTHING,
  type = '0',
  fields: Record<number, string> = {},
) {
  const header = Buffer.alloc(512);
  const all = {
    0: name,
    100: '0000644',
    124: octal(data.length),
    156: type,
    257: 'ustar\x0000',
  };
  for (const [at, text] of Object.entries({ ...all, ...fields })) header.write(text, Number(at), 'latin1');
  return Buffer.concat([withTarChecksum(header), padded(data, 512)]);
}

export const tarFolder = (name: string) => tarEntry(name, NOTHING, '5');
export const tarLink = (name: string, target: string) => tarEntry(name, NOTHING, '2', { 157: target });
export const tarHardLink = (name: string, target: string) => tarEntry(name, NOTHING, '1', { 157: target });
export const tarOf = (...entries: Buffer[]) => Buffer.concat([...entries, Buffer.alloc(1024)]);

export function paxHeader(...records: string[]): Buffer {
  const lines = records.map((record) => `${String(record.length + 6).padStart(4, '0')} ${record}\n`);
  return tarEntry('pax', Buffer.from(lines.join('')), 'x');
}

/** `file` in each of GNU's sparse forms, with its bytes from `start` to `end`, which are zeros, left out. */
export function sparseEntries(
  name: string,
  file: Buffer,
  start: number,
  end: number,
): Record<string, Buffer> {
  const data = Buffer.concat([file.subarray(0, start), file.subarray(end)]);
  const map = [0, start, end, file.length - end];
  const size = `GNU.sparse.size=${file.length}`;
  const runs = map.map((value, index) => `GNU.sparse.${index % 2 ? 'numbytes' : 'offset'}=${value}`);
  const named = `GNU.sparse.name=${name}`;
  const mapInData = padded(Buffer.from(`2\n${map.join('\n')}\n`), 512);
  const join = (...parts: Buffer[]) => Buffer.concat(parts);
  return {
    old: tarEntry(name, data, 'S', {
      257: 'ustar  \0',
      386: map.map(octal).join(''),
      483: octal(file.length),
    }),
    '0.0': join(paxHeader(size, ...runs), tarEntry(name, data)),
    '0.1': join(paxHeader(size, named, `GNU.sparse.map=${map.join()}`), tarEntry('stand-in', data)),
    '1.0': join(
      paxHeader('GNU.sparse.major=1', named, `GNU.sparse.realsize=${file.length}`),
      tarEntry('stand-in', join(mapInData, data)),
    ),
  };
}

export function cpioEntry(
  name: string,
  data: Buffer = NOTHING,
  { mode = 0o100644, inode = 0, links = 1 } = {},
) {
  const fields = [inode, mode, 0, 0, links, 0, data.length, 0, 0, 0, 0, name.length + 1, 0];
  const header = `070701${fields.map((field) => field.toString(16).padStart(8, '0')).join('')}${name}\0`;
  return Buffer.concat([padded(Buffer.from(header), 4), padded(data, 4)]);
}

export const cpioOf = (...entries: Buffer[]) =>
  padded(Buffer.concat([...entries, cpioEntry('TRAILER!!!')]), 512);

export function arOf(members: Record<string, Buffer>): Buffer {
  const parts = Object.entries(members).flatMap(([name, data]) => [
    Buffer.from(`${`${name}/`.padEnd(48)}${String(data.length).padEnd(10)}\`\n`),
    padded(data, 2),
  ]);
  return Buffer.concat([Buffer.from('!<arch>\n'), ...parts]);
}

function words(size: 2 | 4, ...values: number[]): Buffer {
  return Buffer.from((size === 2 ? Uint16Array : Uint32Array).from(values).buffer);
}

function rpmHeader(tags: Record<number, [count: number, data: Buffer]>): Buffer {
  let at = 0;
  const index = Object.entries(tags).flatMap(([tag, [count, { length }]]) => [
    +tag,
    0,
    (at += length) - length,
    count,
  ]);
  const start = words(4, 0x8eade801, 0, index.length / 4, at, ...index).swap32();
  return Buffer.concat([start, ...Object.values(tags).map(([, data]) => data)]);
}

export function rpmOf(payload: Buffer, tags: Parameters<typeof rpmHeader>[0] = {}): Buffer {
  const lead = padded(Buffer.from('edabeedb03', 'hex'), 96);
  return Buffer.concat([
    lead,
    padded(rpmHeader({ 1000: [1, Buffer.alloc(4)] }), 8),
    rpmHeader(tags),
    payload,
  ]);
}

/** A package of one file, /bin/NAME, in the form whose payload has only the files' numbers. */
export function strippedRpmOf(name: string, data: Buffer): Buffer {
  const zero: [number, Buffer] = [1, Buffer.alloc(4)];
  return rpmOf(cpioOf(Buffer.from('07070X00000000\0\0'), padded(data, 4)), {
    1030: [1, words(2, 0o100755, 0).swap16()],
    ...{ 1037: zero, 1095: zero, 1096: zero, 1116: zero },
    1117: [1, Buffer.from(`${name}\0`)],
    1118: [1, Buffer.from('/bin/\0')],
    5008: [1, words(4, 0, data.length).swap32()],
  });
}

export interface ZipEntry {
  name: string;
  data: Buffer;
  /** 8 deflates the data. Any other leaves it as it is. */
  method?: number;
  flags?: number;
  crc?: number;
  mode?: number;
}

/** Without zip64, however many the entries are. */
export function zipOf(entries: readonly ZipEntry[]): Buffer {
  const [locals, centrals]: [Buffer[], Buffer[]] = [[], []];
  let offset = 0;
  for (const { name, data, method = 0, flags = 0, crc = portableCrc32(data), mode = 0 } of entries) {
    const stored = method === 8 ? deflateRawSync(data) : data;
    const sizes = words(4, crc, stored.length, data.length);
    const common = [words(2, 20, flags, method, 0, 0), sizes, words(2, name.length, 0)];
    const rawName = Buffer.from(name, 'latin1');
    const rest = [words(2, 0, 0, 0, 0, mode), words(4, offset), rawName];
    centrals.push(Buffer.concat([words(4, 0x02014b50), words(2, 0x0314), ...common, ...rest]));
    locals.push(Buffer.concat([words(4, 0x04034b50), ...common, rawName, stored]));
    offset += locals.at(-1)!.length;
  }
  const directory = Buffer.concat(centrals);
  const end = [
    words(4, 0x06054b50, 0),
    words(2, entries.length, entries.length),
    words(4, directory.length, offset),
  ];
  return Buffer.concat([Buffer.concat(locals), directory, ...end, words(2, 0)]);
}

/** What each command made of `PLAIN`. */
export const PLAIN = Buffer.from('in-core '.repeat(40_000));
export const COMPRESSED = Object.fromEntries(
  Object.entries({
    xz:
      '/Td6WFoAAATm1rRGAgAhARYAAAB0L+Wj5OH/AHxdADSbgaTKQLxyM25+/z2BZdmbXbE6eGw+/uyftq/YWwczlScg39t64Wmz' +
      'Exlg63sfsBLur7IYqK4CzFDxWn+Bfm5Ny2Czq+Cyg+NNx2iNa/Dy5oef4uXavW/AWPmr/XghYQX8fN77mjAuVsCPhfODgcBl' +
      'xCVT+PWQGIDCAAAAjc/csnn7q4cAAZgBgMQTAHagEBWxxGf7AgAAAAAEWVo=',
    'xz --check=sha256':
      '/Td6WFoAAArh+wyhAgAhARYAAAB0L+Wj5OH/AHxdADSbgaTKQLxyM25+/z2BZdmbXbE6eGw+/uyftq/YWwczlScg39t64Wmz' +
      'Exlg63sfsBLur7IYqK4CzFDxWn+Bfm5Ny2Czq+Cyg+NNx2iNa/Dy5oef4uXavW/AWPmr/XghYQX8fN77mjAuVsCPhfODgcBl' +
      'xCVT+PWQGIDCAAAAfTSY7HPnunEWBuby5hmp6JhXxpHH73d2D3e1QasyfC8AAbABgMQTAC0n7/626d8cAgAAAAAKWVo=',
    'xz --x86 --lzma2':
      '/Td6WFoAAATm1rRGAgEEACEBFgANhjUf5OH/AHxdADSbgaTKQLxyM25+/z2BZdmbXbE6eGw+/uyftq/YWwczlScg39t64Wmz' +
      'Exlg63sfsBLur7IYqK4CzFDxWn+Bfm5Ny2Czq+Cyg+NNx2iNa/Dy5oef4uXavW/AWPmr/XghYQX8fN77mjAuVsCPhfODgcBl' +
      'xCVT+PWQGIDCAAAAjc/csnn7q4cAAZgBgMQTAHagEBWxxGf7AgAAAAAEWVo=',
    'xz --lzma2=dict=128M,mf=hc3':
      '/Td6WFoAAATm1rRGAgAhAR4AAACbB1Fm5OH/AHxdADSbgaTKQLxyM25+/z2BZdmbXbE6eGw+/uyftq/YWwczlScg39t64Wmz' +
      'Exlg63sfsBLur7IYqK4CzFDxWn+Bfm5Ny2Czq+Cyg+NNx2iNa/Dy5oef4uXavW/AWPmr/XghYQX8fN77mjAuVsCPhfODgcBl' +
      'xCVT+PWQGIDCAAAAjc/csnn7q4cAAZgBgMQTAHagEBWxxGf7AgAAAAAEWVo=',
    zstd: 'KLUv/QRYhAAAQGluLWNvcmUgAQD1/8sLF0wAAAhpAQD8/zkQAk0AAAhpAQD8YR0IARD0TpE=',
    'zstd --long=30': 'KLUv/QSghAAAQGluLWNvcmUgAQD1/8sLF0wAAAhpAQD8/zkQAk0AAAhpAQD8YR0IARD0TpE=',
    bzip2: 'QlpoOTFBWSZTWTu8VBgBhp+RgEACCiGQACAAcEMCApUAaAhUcAhUaAhUeAhUbAhUdAhUdAhUeAhUfF3JFOFCQO7xUGA=',
  }).map(([command, base64]) => [command, Buffer.from(base64, 'base64')]),
);
