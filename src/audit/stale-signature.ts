import type { Image, Signature } from '../image/image.js';
import { IncorekitError } from '../io/errors.js';
import type { Finding } from '../schemes/module.js';
import type { Subject } from './rule.js';

function describeEffect({ format, cpu }: Image): Pick<Finding, 'severity'> & { effect: string } {
  if (format === 'pe') {
    return { severity: 'warning', effect: 'Windows rejects the file wherever it demands a signature' };
  }
  // Only Apple's ARM systems check every program's pages.
  return cpu === 'aarch64' || cpu === 'arm'
    ? { severity: 'error', effect: 'the system kills the program before its self-test can run' }
    : { severity: 'warning', effect: 'macOS kills the program wherever it enforces signatures' };
}

function describeCure({ format }: Image, kind: Signature['kind']): string {
  if (format === 'pe') return 'signtool sign';
  return `codesign --force --sign ${kind === 'ad-hoc' ? '-' : 'IDENTITY'}`;
}

/** The signature and its state, or why it cannot be read: that must not hide the verdict on the digest. */
export function checkSignature(
  image: Image,
): { kind: Signature['kind']; current: boolean | null } | IncorekitError | undefined {
  try {
    const signature = image.signature();
    return signature && { kind: signature.kind, current: signature.isCurrent() ?? null };
  } catch (error) {
    if (error instanceof IncorekitError && ['malformed', 'unsupported'].includes(error.code)) return error;
    throw error;
  }
}

/** A tool that patched the file after it was signed left the signature behind. */
export function staleSignature({ image, module }: Subject): Finding[] {
  const signature = checkSignature(image);
  if (signature instanceof IncorekitError) {
    const message = `the signature could not be checked: ${signature.message}. Check it with the signing tool, and sign it again if that rejects it`;
    return [{ code: 'unreadable-signature', severity: 'warning', message }];
  }
  if (!signature || signature.current !== false) return [];
  const { severity, effect } = describeEffect(image);
  const command = describeCure(image, signature.kind);
  // A side file holds the digest of the whole file, signature included.
  const cure = module.sideFile
    ? `Sign it again (${command}), then embed the digest`
    : `Embed the digest first, then sign again (${command})`;
  const message =
    `the file changed after it was signed, so its ${signature.kind} signature no longer matches and ` +
    `${effect}. ${cure}`;
  return [{ code: 'stale-signature', severity, message }];
}
