import { sep } from 'node:path';
import { IncorekitError } from '../../io/errors.js';
import * as glob from './glob.js'; // deferred

/** Where a member's name begins. In a glob, `[!` opens a negated class. */
const MEMBER_START = /(?<!\[)!(?:\.?\/)*/g;

function withSlashes(path: string): string {
  return path.replaceAll(sep, '/').replace(MEMBER_START, '/');
}

function withoutLeadingDot(path: string): string {
  return path.replace(/^(\.\/+)+/, '');
}

/** The `exclude` option. Its globs are read much as in a .gitignore, with `!` as one more separator. */
export class Exclusion {
  private readonly anywhere: (path: string) => boolean;
  private readonly fromRoot: (path: string) => boolean;
  private readonly asPrinted: (path: string) => boolean;

  constructor(patterns: readonly string[]) {
    const globs = patterns.map((pattern) => {
      const text = typeof pattern === 'string' ? withSlashes(pattern).replace(/\/+$/, '') : '';
      if (/^\.?$/.test(text)) throw new IncorekitError('usage', 'exclude takes a glob that names something');
      return text.replace(/(?<!\\)[()|]/g, '\\$&');
    });
    const isAnchored = (text: string): boolean => /^\.?\//.test(text);
    this.anywhere = glob.matcherOf(globs.filter((text) => !isAnchored(text)).map((text) => `**/${text}`));
    this.fromRoot = glob.matcherOf(globs.filter(isAnchored).map((text) => text.replace(/^\.?\/+/, '')));
    // Otherwise `test` would leave out everything in a scan of test/build.
    this.asPrinted = glob.matcherOf(globs.filter((text) => /^[^*].*\//.test(text)).map(withoutLeadingDot));
  }

  /** `path` is as reports show it. Its first `rootLength` characters name the folder that is being scanned. */
  has(path: string, rootLength: number): boolean {
    const inside = path.slice(rootLength).replace(/^[/\\!]+/, '');
    const roots = [
      0,
      ...Array.from(inside.matchAll(MEMBER_START), ({ index, 0: mark }) => index + mark.length),
    ];
    return (
      this.anywhere(withSlashes(inside)) ||
      roots.some((start) => this.fromRoot(withSlashes(inside.slice(start)))) ||
      this.asPrinted(withoutLeadingDot(withSlashes(path)))
    );
  }
}

export function exclusionOf(patterns: readonly string[] | undefined): Exclusion | undefined {
  return patterns?.length ? new Exclusion(patterns) : undefined;
}
