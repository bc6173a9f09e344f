/**
 * An epoch counts the times that a server may have gone back, or a write got lost. It stands above the count of transactions in a version, so
 * that a database that has lost commits can still replace what they wrote. Each has a write alias of its own, so that a
 * writer from before cannot write at all.
 */

/** Room for the count. A version is a signed 64-bit number. */
const COUNT_DIGITS = 14;
export const LAST_EPOCH = 90_000;

/** As text, because a double would round it. */
export function versionOf(epoch: number, finishedTransactions: number): string {
  const count = String(finishedTransactions);
  return epoch === 0 ? count : `${epoch}${count.padStart(COUNT_DIGITS, '0')}`;
}

export function countOf(version: string): number {
  return Number(version.slice(-COUNT_DIGITS));
}

/** Writes go through it, so that a write to a deleted index fails instead of creating it. */
export function writeAlias(physical: string, epoch = 0): string {
  return `${physical}-write${epoch === 0 ? '' : `-${epoch}`}`;
}

/** Those for which an index has a write alias: one, but for a moment. */
export function epochsOf({ name, aliases }: { name: string; aliases: object }): number[] {
  return Object.keys(aliases).flatMap((alias) => {
    const epoch = Number(/-write-(\d+)$/.exec(alias)?.[1] ?? 0);
    return alias === writeAlias(name, epoch) ? [epoch] : [];
  });
}

export function writeAliasesOf(index: { name: string; aliases: object }): string[] {
  return epochsOf(index).map((epoch) => writeAlias(index.name, epoch));
}

/** The lowest epoch whose versions all lie above this one. */
export function epochAbove(version: bigint): number {
  return Number(version / 10n ** BigInt(COUNT_DIGITS)) + 1;
}
