import { expect, test } from 'vitest';
import { corpusBytes } from '../support/files.js';
import { onlyModule } from '../support/reports.js';

/** test/corpus checks that each file raises its finding and that sound ones raise none. */

test.each([
  [
    'elf-x64-rela.so',
    'relocation-in-range',
    'error',
    /2 relocations: fips_dispatch_table \(R_X86_64_RELATIVE\).*-Wl,-z,text/,
  ],
  ['elf-x64-relr', 'relocation-in-range', 'error', /2 relocations.*-no-pie/],
  ['elf-thumb-android-rel.so', 'relocation-in-range', 'error', /2 relocations.*fips_dispatch_table\+0x4/],
  ['macho-x64-bind', 'relocation-in-range', 'error', /bind to write.*-read_only_relocs/],
  ['macho-x64-chained-rebase', 'relocation-in-range', 'error', /chained rebase/],
  [
    'pe-x86-aslr.dll',
    'relocation-in-range',
    'error',
    /is marked for ASLR.*0x10000000.*\/DYNAMICBASE:NO \/FIXED/,
  ],
  ['pe-x86-msvc.dll', 'relocation-in-range', 'warning', /not marked for ASLR.*0xfb00000/],
  ['elf-x64-escaped-cold', 'code-outside-range', 'warning', /fips_cipher_round.*-fno-reorder-functions/],
  ['pe-x64-escaped.dll', 'code-outside-range', 'warning', /hashed text is only \d+ bytes/],
  ['elf-ppc64-aware', 'code-outside-range', 'warning', /function descriptors/],
  ['elf-x64-slot-in-range', 'slot-in-range', 'error', /before or after the module's objects/],
  ['elf-x64-writable', 'writable-in-range', 'warning', /300 writable bytes in \.module_data/],
  ['elf-x64-gap', 'unreadable-range', 'error', /in the gap between segment 2 and segment 3/],
  ['elf-arm64-execute-only.so', 'unreadable-range', 'warning', /execute-only.*--no-execute-only/],
  ['macho-arm64-stale-signature', 'stale-signature', 'error', /codesign --force --sign -/],
  ['elf-arm64-null', 'null-reference-point', 'error', /no patch can help/],
  ['pe-x64-truncated.exe', 'truncated-reference-point', 'error', /below 4 GiB/],
  ['elf-x64-reversed', 'reversed-range', 'error', /fips_start\.o first/],
])('%s raises %s (%s), with its cause and remedy', (name, code, severity, message) => {
  expect(onlyModule(corpusBytes(name)).findings).toContainEqual({
    code,
    severity,
    message: expect.stringMatching(message),
  });
});
