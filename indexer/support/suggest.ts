import { distance } from 'fastest-levenshtein';

/** The choice nearest to a mistyped name; letter case costs nothing. */
export function nearest(name: string, choices: readonly string[]): string | undefined {
  const cost = (choice: string): number => distance(name.toLowerCase(), choice.toLowerCase());
  return [...choices].sort((a, b) => cost(a) - cost(b))[0];
}

export function didYouMean(name: string, choices: readonly string[]): string {
  const choice = nearest(name, choices);
  return choice === undefined ? '' : ` Did you mean "${choice}"?`;
}
