import { buffer } from 'node:stream/consumers';
import { pack } from 'tar-stream';
import { ZipFile } from 'yazl';

export type Members = Record<string, Buffer>;

export function makeZip(members: Members, compress = true): Promise<Buffer> {
  const zip = new ZipFile();
  for (const [name, content] of Object.entries(members)) zip.addBuffer(content, name, { compress });
  zip.end();
  return buffer(zip.outputStream);
}

export function makeTar(members: Members): Promise<Buffer> {
  const tar = pack();
  for (const [name, content] of Object.entries(members)) tar.entry({ name }, content);
  tar.finalize();
  return buffer(tar);
}
