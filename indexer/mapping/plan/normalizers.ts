// A normalizer rewrites a keyword, and each term and bound that it is searched by, so that it compares as in PostgreSQL.
import type { JsonObject } from '../read/definition.js';

const PREFIX = 'aftercommit_';
export const WITHOUT_PADDING = `${PREFIX}unpadded`;

export function asWholeNumber(digits: number): string {
  return `${PREFIX}digits_${digits}`;
}

/** Pairs of a Java pattern and its replacement, after which numbers sort as texts. */
function numberSteps(digits: number): [string, string][] {
  return [
    ['\\.0*$|(\\.\\d*[1-9])0+$', '$1'],
    // The zeros of a replacement cannot follow a group's number.
    ['(?<=^-?)(?=\\d)', '0'.repeat(digits)],
    [`^(-?)0*(\\d{${digits},})`, '$1$2'],
    // A bound with too many digits lies beyond every value.
    [`^(-?)\\d{${digits + 1}}.*`, '$1:'],
    // Among negative numbers the order is reversed: each digit is looked up in a table that is appended, and then cut off.
    ['^-.*', '$0~0j1i2h3g4f5e6d7c8b9a'],
    ['(\\d)(?=.*~.*\\1(.))', '$2'],
    ['~.*', '~'],
  ];
}

/** The settings that define a normalizer, if it is one of ours. */
export function normalizerSettings(name: unknown): JsonObject {
  if (typeof name !== 'string' || !name.startsWith(PREFIX)) return {};
  const steps = name === WITHOUT_PADDING ? [[' +$', '']] : numberSteps(Number(/\d+$/.exec(name)?.[0]));
  const filters = steps.flatMap(([pattern, replacement], at) =>
    Object.entries({ type: 'pattern_replace', pattern, replacement }).map(([key, value]): [string, unknown] => [
      `index.analysis.char_filter.${name}_${at}.${key}`,
      value,
    ]),
  );
  return {
    ...Object.fromEntries(filters),
    [`index.analysis.normalizer.${name}.type`]: 'custom',
    [`index.analysis.normalizer.${name}.char_filter`]: steps.map((_, at) => `${name}_${at}`),
  };
}
