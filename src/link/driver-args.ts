import { basename } from 'node:path';

/** What `fipsld` needs to know of the command line of gcc or clang. */

/** An operand, or an option with the value that follows it. */
export type Argument = readonly [word: string, value?: string];

/** Options that matter only to the link, and whose value is the next word. */
const LINK_OPTIONS_WITH_VALUE = new Set(
  `-Xlinker -l -L -T -u -e -z -rpath -framework -weak_framework -install_name -compatibility_version
   -current_version -exported_symbols_list -unexported_symbols_list -bundle_loader -undefined -force_load
   -filelist -init -order_file -object_path_lto -headerpad -image_base -seg1addr -pagezero_size
   -multiply_defined -read_only_relocs -umbrella -allowable_client -dylib_install_name -final_output
   -soname -h`.split(/\s+/),
);

const OPTIONS_WITH_VALUE = new Set([
  ...LINK_OPTIONS_WITH_VALUE,
  ...`-o --output -x -B -D -U -I -F -G -MF -MT -MQ -MJ -include -include-pch -imacros -isystem -iquote
      -idirafter -iprefix -isysroot -iframework --sysroot -specs -target -arch -gcc-toolchain --param
      -Xassembler -Xpreprocessor -Xclang -mllvm -dumpbase -dumpdir -wrapper`.split(/\s+/),
]);

/** Options that begin with `-o` and do not name the output. */
const NOT_OUTPUT = /^-(object$|object-file-name=|objcmt-|openmp$)/;

/** With one of these the driver makes no program or library, so there is nothing to fingerprint. */
const NOT_A_FINAL_LINK = new Set(['-c', '-E', '-S', '-M', '-MM', '-fsyntax-only', '-r', '-###']);

const MODULE_OUTPUT = /^libcrypto|^libfips|\.dll$/;
const MODULE_INPUT = /libcrypto\.a|-lcrypto|fipscanister\.o/;

const STRIP_ALL = /^(-s|--?strip-all)$/;
const STRIP_LOCALS = /^(-x|--?discard-all)$/;

export function groupArguments(words: readonly string[]): Argument[] {
  const args: Argument[] = [];
  const remaining = words.values();
  for (const word of remaining) {
    const value = OPTIONS_WITH_VALUE.has(word) ? remaining.next().value : undefined;
    args.push(value === undefined ? [word] : [word, value]);
  }
  return args;
}

export function wordsOf(args: readonly Argument[]): string[] {
  return args.flatMap(([word, value]) => (value === undefined ? [word] : [word, value]));
}

export function isOperand([word]: Argument): boolean {
  return word === '-' || !word.startsWith('-');
}

export function operandsOf(args: readonly Argument[]): string[] {
  return args.filter(isOperand).map(([word]) => word);
}

export function hasFlag(args: readonly Argument[], flag: string): boolean {
  return args.some(([word]) => word === flag);
}

function outputNamedBy([word, value]: Argument): string | undefined {
  if (word === '-o' || word === '--output') return value;
  if (OPTIONS_WITH_VALUE.has(word) || NOT_OUTPUT.test(word)) return undefined;
  return /^(?:-o|--output=)(.+)/s.exec(word)?.[1];
}

/** As for the compiler, the last one counts. */
export function outputOf(args: readonly Argument[]): string | undefined {
  return args.map(outputNamedBy).findLast(Boolean);
}

/** Whether the command links the module in. Any other goes to the compiler as it is. */
export function linksModule(args: readonly Argument[]): boolean {
  if (args.some(([word]) => NOT_A_FINAL_LINK.has(word))) return false;
  if (MODULE_OUTPUT.test(basename(outputOf(args) ?? ''))) return true;
  return args.some((argument) => MODULE_INPUT.test(argument.join('')));
}

/**
 * Rewrites each word that goes straight to the linker, through `-Wl,` or `-Xlinker`.
 * `rewrite` also sees the word before, and returns `undefined` to drop one.
 */
export function mapLinkerWords(
  args: readonly Argument[],
  rewrite: (word: string, previous: string) => string | undefined,
): Argument[] {
  let previous = '';
  const rewriteAll = (words: string[]): string[] =>
    words.flatMap((word) => {
      const replacement = rewrite(word, previous);
      previous = word;
      return replacement ?? [];
    });
  return args.flatMap((argument): Argument[] => {
    const [word, value] = argument;
    if (word === '-Xlinker' && value !== undefined) return rewriteAll([value]).map((kept) => [word, kept]);
    if (!word.startsWith('-Wl,')) return [argument];
    const kept = rewriteAll(word.split(',').slice(1));
    if (kept.some((part) => part.includes(','))) return kept.map((part) => ['-Xlinker', part]);
    return kept.length > 0 ? [[['-Wl', ...kept].join(',')]] : [];
  });
}

export function sameArguments(a: readonly Argument[], b: readonly Argument[]): boolean {
  return wordsOf(a).join('\0') === wordsOf(b).join('\0');
}

/** The same link with its symbols kept, and the options with which `strip` then does the rest. */
export function deferStripping(
  args: readonly Argument[],
): { args: Argument[]; stripOptions: string[] } | undefined {
  const without = (all: readonly Argument[], flags: RegExp): Argument[] =>
    mapLinkerWords(all, (word) => (flags.test(word) ? undefined : word));
  const withGlobals = without(args, STRIP_ALL).filter(([word]) => word !== '-s');
  const withAll = without(withGlobals, STRIP_LOCALS);
  if (sameArguments(withAll, args)) return undefined;
  // Apple's strip refuses to take the global symbols out of a library.
  const keepsGlobals =
    sameArguments(withGlobals, args) || hasFlag(args, '-dynamiclib') || hasFlag(args, '-bundle');
  return { args: withAll, stripOptions: keepsGlobals ? ['-x'] : [] };
}

/** Options that a C compilation rejects, or that would bring C++ into it. */
function isForCxx([word]: Argument): boolean {
  return /^(--?std=\w+\+\+|-stdlib=|-include(-pch)?$|-x)/.test(word);
}

/** gcc complains of a warning option for C++ in a C compilation, even under `-w`. */
function isWarningOption([word]: Argument): boolean {
  return /^-W(?![alp],)/.test(word);
}

/** Whether a C file cannot simply join this command, as it is for C++. */
export function isCxxCommand(compiler: readonly string[], args: readonly Argument[]): boolean {
  return compiler.some((word) => basename(word).includes('++')) || args.some(isForCxx);
}

/** The compiler with those options that bear on compiling one more C file for this link. */
export function cCompilerFor(compiler: readonly string[], args: readonly Argument[]): string[] {
  const isUseful = (argument: Argument): boolean =>
    !isOperand(argument) &&
    outputNamedBy(argument) === undefined &&
    !LINK_OPTIONS_WITH_VALUE.has(argument[0]) &&
    !/^-(l|L|Wl,|M|save-temps|-?coverage$|ftest-coverage$|gsplit-dwarf)/.test(argument[0]);
  const all = [...groupArguments(compiler), ...args.filter(isUseful)];
  return wordsOf(all.filter((argument) => !isForCxx(argument) && !isWarningOption(argument)));
}
