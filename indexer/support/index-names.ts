import { guessOrList } from './suggest.js';

/** The index that a caller means. Its alias, with the prefix, will do too. */
export function indexNamed(given: string, names: readonly string[], prefix: string): string | undefined {
  return names.includes(given) ? given : names.find((name) => prefix + name === given);
}

export function noSuchIndex(given: string, names: readonly string[]): string {
  return `There is no index "${given}".${guessOrList(given, names)}`;
}
