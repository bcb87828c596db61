import type { Image, SymbolTable } from '../image/image.js';
import { IncorekitError } from '../io/errors.js';

function refuse(reason: string): IncorekitError {
  return new IncorekitError('symbols-mismatch', `the symbols file is from another build: ${reason}`);
}

/** Without build IDs, the same sections at the same addresses are the evidence that is left. */
function sameLayout(image: Image, twin: Image): boolean {
  const [ours, theirs] =
    image.sections.length > 0 ? [image.sections, twin.sections] : [image.segments, twin.segments];
  const spans = new Set(theirs.map(({ start, end }) => `${start}-${end}`));
  return ours.every(({ start, end }) => spans.has(`${start}-${end}`));
}

/** The symbols of `image` joined by those of its unstripped twin, one of `candidates`. */
export function symbolsWithTwin(image: Image, candidates: readonly Image[]): SymbolTable {
  const twin = candidates.find(({ format, arch }) => format === image.format && arch === image.arch);
  if (!twin) throw refuse(`it has no ${image.format} image for ${image.arch}`);
  const [ours, theirs] = [image.buildId(), twin.buildId()];
  if (ours !== undefined && ours !== theirs) {
    throw refuse(`its build ID is ${theirs ?? 'missing'}, and the file's is ${ours}`);
  }
  if (ours === undefined && !sameLayout(image, twin)) {
    throw refuse('the file has no build ID, and the two are laid out differently');
  }
  return {
    find(fragments, unwanted) {
      const found = [...twin.symbols.find(fragments, unwanted), ...image.symbols.find(fragments, unwanted)];
      return [...new Map(found.map((symbol) => [`${symbol.address} ${symbol.name}`, symbol])).values()];
    },
    *all(within) {
      yield* twin.symbols.all(within);
      yield* image.symbols.all(within);
    },
  };
}
