import { compileFully, type Compilation } from '../mapping/check/compile.js';
import type { Plan } from '../mapping/plan/plan.js';
import { tableNeeds } from '../mapping/plan/sources.js';
import type { Definition } from '../mapping/read/definition.js';
import type { Session } from '../postgres/session.js';
import { quotedTable } from '../postgres/sql.js';
import { hasIdentity, type InspectedTable } from '../setup/inspect-tables.js';
import { isMistyped } from '../state/upgrade.js';

export interface Recompilation extends Omit<Compilation, 'own'> {
  /** With its own ways, where `plan` has kept the earlier ones. */
  own?: Plan;
  /** The earlier plan's ways could miss a change, and were not kept. */
  mendsWays: boolean;
}

/** For a definition that may have a stored plan. */
export async function recompile(session: Session, definition: Definition, earlier?: Plan): Promise<Recompilation> {
  const { own, ...compilation } = await compileFully(session, definition, earlier);
  const mendsWays = !!earlier && !!own && (await isMistyped(session, earlier, own.unmeasured));
  return { ...compilation, ...(mendsWays ? { plan: own.plan } : { own: own?.plan }), mendsWays };
}

/** A new generation takes the ways that today's rows suggest, unless those need further set-up. */
export function planToBuild({ plan, own = plan }: Pick<Recompilation, 'plan' | 'own'>, tables: InspectedTable[]): Plan {
  const isSetUp = tableNeeds([own]).every((needs) =>
    tables
      .find((table) => quotedTable(table.needs.table) === quotedTable(needs.table))
      ?.members.every((member) => hasIdentity(member, needs)),
  );
  return isSetUp ? own : plan;
}
