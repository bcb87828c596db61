import { hex } from '../io/errors.js';
import type { Finding } from '../schemes/module.js';
import type { CanisterRemark, CanisterReport } from './report.js';

const MAX_NAMED_FUNCTIONS = 5;
const MAX_NAMED_SYMBOLS = 8;

function describeRemark({ symbol, offset, address, hashed, message }: CanisterRemark): string {
  if (address === null) return message;
  const name = symbol === null ? address : `${symbol}${offset > 0 ? `+${hex(offset)}` : ''} at ${address}`;
  return `${name}${hashed ? '' : ' (not hashed)'} ${message}`;
}

/** Why it is `undetermined`. */
export function describeDoubt({ undecided: [first], undecidedCount }: CanisterReport): string {
  const more = undecidedCount > 1 ? ` (and ${undecidedCount - 1} more)` : '';
  return `it cannot be decided whether the module is the canister: ${first ? describeRemark(first) : ''}${more}`;
}

/** One for each of the first few functions that differ. */
function differenceFindings({ differences, differenceCount }: CanisterReport): Finding[] {
  const firsts = differences
    .filter(
      ({ symbol }, index) =>
        symbol === null || differences.findIndex((other) => other.symbol === symbol) === index,
    )
    .slice(0, MAX_NAMED_FUNCTIONS);
  return firsts.map((remark, index) => {
    const left = index === firsts.length - 1 ? differenceCount - firsts.length : 0;
    const more = left > 0 ? `; ${left} more ${left === 1 ? 'place differs' : 'places differ'}` : '';
    const message = `the module is not the canister: ${describeRemark(remark)}${more}`;
    return { code: 'canister-differs', severity: 'error', message };
  });
}

function matchFindings({ bytes, relocations, unnamed }: CanisterReport): Finding[] {
  const proof = `the module is the canister, linked: ${bytes} bytes and ${relocations} relocations agree`;
  const match: Finding = { code: 'canister-match', severity: 'info', message: proof };
  if (unnamed.length === 0) return [match];
  const more = unnamed.length > MAX_NAMED_SYMBOLS ? ` and ${unnamed.length - MAX_NAMED_SYMBOLS} more` : '';
  const message =
    `the file has no name for ${unnamed.slice(0, MAX_NAMED_SYMBOLS).join(', ')}${more}, which the canister uses: ` +
    'all uses of each lead to one place, but nothing shows that it is the right one. ' +
    'Give --symbols with an unstripped twin to check that too';
  return [match, { code: 'canister-unnamed-targets', severity: 'warning', message }];
}

export function canisterFindings(report: CanisterReport): Finding[] {
  switch (report.status) {
    case 'match':
      return matchFindings(report);
    case 'undetermined':
      return [{ code: 'canister-undecided', severity: 'info', message: describeDoubt(report) }];
    case 'different':
      return differenceFindings(report);
  }
}
