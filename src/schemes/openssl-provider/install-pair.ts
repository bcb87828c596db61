import { createHmac } from 'node:crypto';
import type { Finding, SideFile } from '../module.js';
import { shown } from '../side-files/lookup.js';
import { parseMac, settingOf, type Cnf } from './cnf.js';

/** `install-status` says that the self-tests ran at installation, and `install-mac` vouches for that. */

const INSTALL_STATUS = 'INSTALL_SELF_TEST_KATS_RUN';

function macOf(key: Uint8Array, status: string): Buffer {
  return createHmac('sha256', key).update(status, 'latin1').digest();
}

/** `install-mac` proves a key whatever became of the module. */
export function installMacProofs({ settings }: Cnf): ((key: Buffer) => boolean)[] {
  const mac = parseMac(settings.findLast(({ name }) => name === 'install-mac')?.value);
  return mac ? [(key) => macOf(key, INSTALL_STATUS).equals(mac)] : [];
}

/** For a module before 3.4, which reads the pair. */
export function installFindings(file: SideFile, cnf: Cnf, section: string, key: Uint8Array): Finding[] {
  const status = settingOf(cnf, section, 'install-status')?.value;
  if (status === undefined) return [];
  if (parseMac(settingOf(cnf, section, 'install-mac')?.value)?.equals(macOf(key, status))) {
    const message =
      `${shown(file)} has install-status, so this module skips its known-answer tests. That is meant only for ` +
      'the machine on which `openssl fipsinstall` ran them; elsewhere remove the line';
    return [{ code: 'self-tests-skipped', severity: 'info', message }];
  }
  const message =
    `${shown(file)} has install-status without the install-mac that belongs to it, so this module refuses to ` +
    'load; remove both lines, and it runs its self-tests at each start';
  return [{ code: 'install-mac-mismatch', severity: 'error', message }];
}
