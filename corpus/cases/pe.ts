import { programCase } from '../lib/twins.js';
import type { Case } from '../lib/workshop.js';

export const MSVC_X64 = { target: 'pe-x64-msvc', kind: 'aware', type: 'shared' } as const;
const MINGW_X86 = { target: 'pe-x86-mingw', kind: 'probe', type: 'static' } as const;
export const MINGW_X64 = { ...MINGW_X86, target: 'pe-x64-mingw' } as const;

/** 32-bit Windows code holds absolute addresses, so a DLL of it always has this finding. */
export const MOVABLE = { finding: 'relocation-in-range', outcome: 'fails-when-moved' } as const;
const MSVC_X86 = { ...MSVC_X64, target: 'pe-x86-msvc' } as const;
const OPENSSL_BASE = ['/base:0xfb00000', '/dynamicbase:no'];

/** Below 4 GiB and never moved, where a MinGW probe works. */
export const MINGW_FIXED = ['-Wl,--image-base=0x400000,--disable-dynamicbase,--disable-reloc-section'];

export const peCases: Case[] = [
  programCase({ ...MSVC_X64, name: 'pe-x64-msvc.dll' }, 'embedded'),
  programCase({ ...MSVC_X64, name: 'pe-x64-msvc.exe', type: 'static' }),
  programCase({ ...MSVC_X64, name: 'pe-x64-checksum.dll', linkFlags: ['/release'] }, 'embedded'),
  programCase({ ...MSVC_X64, name: 'pe-x64-symbols.dll', linkFlags: ['/debug:symtab'] }),
  programCase({ ...MSVC_X64, name: 'pe-arm64-msvc.dll', target: 'pe-arm64-msvc' }, 'embedded'),
  programCase({ ...MSVC_X64, ...MOVABLE, name: 'pe-arm-msvc.dll', target: 'pe-arm-msvc' }, 'embedded'),
  programCase({ ...MSVC_X86, ...MOVABLE, name: 'pe-x86-msvc.dll', linkFlags: OPENSSL_BASE }, 'embedded'),
  programCase({ ...MSVC_X86, ...MOVABLE, name: 'pe-x86-aslr.dll' }, 'embedded'),
  programCase(
    { ...MSVC_X86, name: 'pe-x86-msvc.exe', type: 'static', linkFlags: ['/fixed', '/release'] },
    'embedded',
  ),
  programCase(
    {
      ...MSVC_X86,
      ...MOVABLE,
      name: 'pe-x86-module12.dll',
      kind: 'probe',
      flags: ['-DMODULE_1_2'],
      linkFlags: OPENSSL_BASE,
    },
    'embedded',
  ),
  programCase(
    { ...MSVC_X64, name: 'pe-x64-module12.dll', kind: 'probe', flags: ['-DMODULE_1_2'] },
    'embedded',
  ),
  programCase(
    { ...MINGW_X86, name: 'pe-x86-mingw.exe', linkFlags: MINGW_FIXED },
    'stripped',
    'embedded-stripped',
  ),
  programCase(
    { ...MINGW_X64, name: 'pe-x64-mingw.exe', linkFlags: MINGW_FIXED },
    'stripped',
    'embedded-stripped',
  ),
  programCase(
    {
      ...MINGW_X64,
      name: 'pe-x64-mingw-aware.dll',
      kind: 'aware',
      type: 'shared',
      linkFlags: ['-Wl,--image-base=0x180000000'],
    },
    'embedded-stripped',
  ),
];
