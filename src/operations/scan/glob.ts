import picomatch from 'picomatch';

/** Matches what any of the globs does, and all that lies under that. */
export function matcherOf(globs: readonly string[]): (path: string) => boolean {
  const all = globs.flatMap((glob) => [glob, `${glob}/**`]);
  const options = { dot: true, nonegate: true, noextglob: true, posix: true, windows: false };
  return all.length === 0 ? () => false : picomatch(all, options);
}
