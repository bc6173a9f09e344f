import { type Mark, type FoundIndex, hasAlias } from '../search/server.js';
import { continues, describeHolder, hasSameHistory, isRelated, isSame } from '../state/holder.js';
import { isCopy, type Installation } from '../state/installation.js';
import type { Holder } from '../state/stored.js';
import type { StoredClaim } from './claim-index.js';

/** How a database stands to one alias. */
export type Standing =
  | { kind: 'held'; claim: StoredClaim }
  /** The claim names a database that this one continues. */
  | { kind: 'inherited'; claim: StoredClaim }
  /** There is no claim. With `built`, this installation has indexes there all the same. */
  | { kind: 'vacant'; built: boolean; claim?: undefined }
  | { kind: 'foreign'; reason: string; claim?: StoredClaim };

export interface Place {
  index: string;
  alias: string;
  here: Holder;
}

/** Name, server and database: the same after a teardown and a new set-up. */
export function sourceOf({ name, systemIdentifier, database }: Holder): Mark['source'] {
  return `${name}/${systemIdentifier}/${database}`;
}

export function isMarkedOurs({ mark }: FoundIndex, { index, here }: Place, installation: string | undefined): boolean {
  return mark?.index === index && (mark.installation === installation || mark.source === sourceOf(here));
}

function waysOn({ index }: Place, { mayHaveMoved }: { mayHaveMoved: boolean }): string {
  return [
    'If this database is a copy, set another AFTERCOMMIT_INDEX_PREFIX and run "aftercommit setup".',
    `If it replaces the other, run "aftercommit reindex --replace", or for this index alone "aftercommit reindex ${index} --replace".`,
    ...(mayHaveMoved ? ['If only its address changed, "aftercommit claim" goes on without a rebuild.'] : []),
  ].join(' ');
}

export function whyNameIsTaken({ index, alias }: Place, foreign: FoundIndex): string {
  const holder = foreign.name === alias ? 'an index' : `an alias of "${foreign.name}"`;
  return (
    `The name "${alias}" is held by ${holder}, which this installation did not make. Take it over with ` +
    `"aftercommit reindex ${index} --replace", or set another "index:" or AFTERCOMMIT_INDEX_PREFIX.`
  );
}

export function standingByClaim(place: Place, claim: StoredClaim): Standing {
  const { here, alias } = place;
  if (isSame(here, claim.holder)) return { kind: 'held', claim };
  if (continues(here, claim.holder)) return { kind: 'inherited', claim };
  const owners = `The name "${alias}" is held by ${describeHolder(claim.holder)}, and this is ${describeHolder(here)}.`;
  return {
    kind: 'foreign',
    claim,
    reason: `${owners} ${waysOn(place, { mayHaveMoved: isRelated(here, claim.holder) })}`,
  };
}

/** Where no address is known, a dump that went back under the same name on the same timeline is no copy. */
function isCopyOfMaker(installation: Installation, here: Holder, built: FoundIndex[]): boolean {
  const { home } = installation;
  const mayBeRestored = home?.addresses.length === 0 && hasSameHistory(here, { ...home, databaseId: here.databaseId });
  return isCopy(installation, here) && !(mayBeRestored && built.every(({ mark }) => mark?.source === sourceOf(here)));
}

/** Without a claim, the indexes that are `found` under the alias and `ALIAS-*` say whose it is. */
export function standingByMarks(
  place: Place,
  found: FoundIndex[],
  installation: Installation | undefined,
  { replacing }: { replacing: boolean },
): Standing {
  const { alias, here } = place;
  const built = found.filter((one) => isMarkedOurs(one, place, installation?.id));
  if (installation?.home && built.length > 0 && isCopyOfMaker(installation, here, built)) {
    const reason = `The name "${alias}" is held by an index that was built from ${describeHolder(installation.home)}.`;
    return { kind: 'foreign', reason: `${reason} ${waysOn(place, { mayHaveMoved: false })}` };
  }
  const holders = found.filter((one) => one.name === alias || hasAlias(one, alias));
  // A request to replace may have come with a copy of the database, so it never counts against another installation.
  const foreign = holders.find(({ mark }) => mark !== undefined || !replacing);
  if (foreign && !holders.some((holder) => built.includes(holder)))
    return { kind: 'foreign', reason: whyNameIsTaken(place, foreign) };
  return { kind: 'vacant', built: built.length > 0 };
}
