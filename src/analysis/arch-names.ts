import type { Image } from '../image/image.js';
import { IncorekitError } from '../io/errors.js';

const ALIASES = new Map([
  ['arm64', 'aarch64'],
  ['amd64', 'x86_64'],
  ['x64', 'x86_64'],
  ['x86-64', 'x86_64'],
  ['x86', 'i386'],
  ['i686', 'i386'],
]);

/** Every `arch` and `cpu` that an image can have. */
const NAMES = `i386 x86_64 x86_64h x32 arm armeb armv6 armv7 armv7s armv7k armv8 aarch64 aarch64_be arm64e
  arm64_32 ppc ppcle ppc64 ppc64le mips mipsel mips64 mips64el sparc sparc64 s390 s390x riscv riscv32 riscv64
  ia64 loongarch32 loongarch64 sh3 sh4 sh5 c6x other`.split(/\s+/);

/** A CPU that we have no name for goes by its format's number. */
const NUMBERED = /^(machine|cpu|ti)-(\d+|0x[\da-f]+)$/;

/** A scan passes over the files for other CPUs, so with a misspelt name it would pass over all. */
export function checkArchName(name: string | undefined): void {
  if (name === undefined || ALIASES.has(name) || NAMES.includes(name) || NUMBERED.test(name)) return;
  throw new IncorekitError('usage', `unknown arch ${name}; choose one of ${NAMES.join(', ')}`);
}

export function selectArch(images: readonly Image[], wanted: string | undefined): readonly Image[] {
  if (wanted === undefined) return images;
  const name = ALIASES.get(wanted) ?? wanted;
  const exact = images.filter((image) => image.arch === name);
  // `arm` also stands for armv7 and its siblings.
  const selected = exact.length > 0 ? exact : images.filter((image) => image.cpu === name);
  if (selected.length > 0) return selected;
  const present = images.map((image) => image.arch).join(', ');
  throw new IncorekitError('no-such-arch', `has no code for ${wanted}, only for ${present}`);
}
