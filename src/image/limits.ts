/** What the parsers accept. Each is far above real files; docs/limits.md lists them. */
export const LIMITS = {
  slices: 128,
  segments: 1024,
  sections: 500_000,
  loadCommands: 65_536,
  dynamicEntries: 65_536,
  /** Packed formats can describe any number in a few bytes. */
  relocations: 50_000_000,
  neededLibraries: 4096,
  imports: 250_000,
  signatureBlobs: 64,
  matchingSymbols: 250_000,
  matchingNameBytes: 64 * 1024 * 1024,
  /** Longer names are cut, not refused: C++ has no bound on them. */
  nameLength: 4096,
  /** How many times over segments or tables may cover the file, which keeps a search linear. */
  coverage: 4,
} as const;
