import type { Format, Image } from '../image/image.js';
import { checkLimit, IncorekitError } from '../io/errors.js';
import type { Reader } from '../io/reader.js';
import { arEntries, type ArEntry } from '../tree/formats/ar.js';
import { displayPath } from '../tree/names.js';

/** Reads each object of a static library where it lies, so that `embed` can patch it there. */

const MAX_MEMBERS = 65_536;

export interface Images {
  readonly format: Format;
  readonly images: Image[];
}

/** `undefined` if the bytes are of no format that is read. */
export type ImageReader = (reader: Reader) => Images | undefined;

function readMember({ name, data }: ArEntry, read: ImageReader): Images | undefined {
  try {
    return read(data);
  } catch (error) {
    if (!(error instanceof IncorekitError)) throw error;
    throw new IncorekitError(error.code, `its member ${displayPath(name)}: ${error.message}`, {
      cause: error,
    });
  }
}

/** Members that are no objects, such as bitcode, hold no finished module. `undefined` if all are so. */
export function readStaticLibrary(reader: Reader, read: ImageReader): Images | undefined {
  const members: Images[] = [];
  let count = 0;
  for (const entry of arEntries(reader)) {
    checkLimit('members of the static library', ++count, MAX_MEMBERS);
    const member = readMember(entry, read);
    if (member) members.push(member);
  }
  return members[0] && { format: members[0].format, images: members.flatMap(({ images }) => images) };
}
