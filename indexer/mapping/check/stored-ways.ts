import pg from 'pg';
import { describe } from '../../postgres/describe.js';
import type { Session } from '../../postgres/session.js';
import { canonicalJson } from '../../support/collections.js';
import type { Plan, Way } from '../plan/plan.js';
import { wayRootsSql } from '../sql/way-sql.js';

const DECISIVE =
  /:(funcid|opfuncid|aggfnoid|inputcollid|consttype) \d+|\{(COERCEVIAIO|ARRAYCOERCEEXPR|ROWCOMPAREEXPR) /g;

/** The functions, collations and types of constants that the server chooses for a way. */
async function choicesFor(session: Session, plan: Plan, way: Way): Promise<string | undefined> {
  try {
    const { tree } = await describe(session, wayRootsSql(plan, way, way.routes), { withTree: true });
    return tree.match(DECISIVE)?.sort().join();
  } catch (error) {
    if (error instanceof pg.DatabaseError) return undefined;
    throw error;
  }
}

export function keepsTypes({ uses = [] }: Plan): boolean {
  return uses.some(({ way }) => way.keepsTypes);
}

/**
 * Whether a stored plan of the same shape has a way that asks something else than its query, as it was written with no
 * care for types. Most such ways are only spelled otherwise, so the server is asked.
 */
export async function hasMistypedWay(session: Session, stored: Plan, plan: Plan): Promise<boolean> {
  if (keepsTypes(stored)) return false;
  for (const [at, { way }] of (plan.uses ?? []).entries()) {
    const old = stored.uses?.[at]?.way;
    if (!old || !way.keepsTypes || canonicalJson({ ...old, keepsTypes: true }) === canonicalJson(way)) continue;
    if ((await choicesFor(session, plan, old)) !== (await choicesFor(session, plan, way))) return true;
  }
  return false;
}
