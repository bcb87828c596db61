import type { Image } from '../../image/image.js';
import { IncorekitError } from '../../io/errors.js';
import type { Finding, SideFile } from '../module.js';
import { shown } from './lookup.js';

export const ORDER_OF_STEPS = 'strip and sign first, and embed last';

export function listed(items: readonly string[]): string {
  return [items.slice(0, -1).join(', '), items.at(-1)].filter(Boolean).join(' and ');
}

/** `symptom` is what happens on a host in FIPS mode. */
export function missingSideFile(file: SideFile, symptom: string): Finding {
  const state = file.exists ? 'is empty' : 'is missing';
  const message = `${shown(file)} ${state}, so on a host in FIPS mode ${symptom}. Ship the file that came with it, or run \`incorekit embed\``;
  return { code: 'side-file-missing', severity: 'info', message };
}

/** `fault` goes on from the file's name. */
export function rejectedSideFile(file: SideFile, fault: string): Finding {
  const message = `${shown(file)} ${fault}; restore it, or run \`incorekit embed\` to write it anew`;
  return { code: 'side-file-rejected', severity: 'error', message };
}

export function editedSideFile(file: SideFile, oddities: readonly string[], reader: string): Finding[] {
  if (oddities.length === 0) return [];
  const message = `${shown(file)} has ${listed(oddities)}, which ${reader} accepts`;
  return [{ code: 'side-file-edited', severity: 'info', message }];
}

export function staleSideFile(file: SideFile): Finding {
  const message =
    `${shown(file)} is a side file of this module too, and does not fit it, so the check fails wherever it ` +
    'reads that one; remove it or write it anew';
  return { code: 'side-file-stale', severity: 'warning', message };
}

/** The check opens its library by the name that it was built with, whatever the copy is called. */
export function renamedLibrary(soname: string, original: string): Finding {
  const message =
    `the library was renamed to ${soname}, as tools that vendor libraries do, but its check looks for ` +
    `${original} by name. On a host in FIPS mode it judges the host's copy, and fails if there is none. No side ` +
    "file cures that: use the host's library, or bundle a build without the check";
  return { code: 'renamed-library', severity: 'warning', message };
}

function isSigned(image: Image): boolean {
  try {
    return image.signature() !== undefined;
  } catch (error) {
    // A signature that cannot be read is one too. The audit reports it.
    if (error instanceof IncorekitError) return true;
    throw error;
  }
}

/** The likely cause of a mismatch, where the whole file is hashed. */
export function changedFile(image: Image): Finding {
  if (isSigned(image)) {
    const message =
      'the file is signed, and the digest covers the signature too, so signing it after the digest was made is ' +
      `the likely cause; ${ORDER_OF_STEPS}`;
    return { code: 'signed-after-digest', severity: 'info', message };
  }
  const message =
    'the digest covers the file as it is stored, so strip, patchelf or any other later step breaks it; ' +
    ORDER_OF_STEPS;
  return { code: 'changed-after-digest', severity: 'info', message };
}
