import type { Plan } from '../mapping/plan/plan.js';
import { codeOf } from '../mapping/plan/shape.js';
import { planFor } from '../mapping/plan/tenant-plan.js';
import type { Store } from './store.js';
import { parsed, TENANT_RECORD, type Tenant } from './stored.js';
import type { TenantTrouble } from '../client/types.js';

const TENANT_COLUMNS = 'name, state, problem, loaded, alias_problem, drift, checkpoint, found, aliases';

/** What is wrong with it, if anything is. */
export function troubleOf({ name, state, problem, aliasProblem }: Tenant): TenantTrouble | undefined {
  const why = problem ?? aliasProblem;
  return why === null || state === 'gone'
    ? undefined
    : { name, state: state === 'pending' ? state : 'broken', problem: why };
}

function membersOf(tenant?: Tenant): number[] {
  return Object.values(tenant?.found.storage ?? {}).flatMap(({ members }) => Object.keys(members).map(Number));
}

/** The tenants of one generation. Only the leader writes them, so its copy is never read again. */
export class Tenants {
  private readonly byName = new Map<string, Tenant>();
  private readonly byMember = new Map<number, string>();
  private readonly plans = new Map<string, Plan>();
  private template?: Plan;

  private constructor(private readonly generation: string) {}

  static async read(store: Store, generation: string): Promise<Tenants> {
    const tenants = new Tenants(generation);
    const sql = `SELECT ${TENANT_COLUMNS}, alias_problem AS "aliasProblem" FROM state.tenants WHERE generation = $1`;
    for (const row of await store.query(sql, [generation])) tenants.keep(parsed(TENANT_RECORD, row, 'tenant'));
    return tenants;
  }

  get all(): Tenant[] {
    return [...this.byName.values()];
  }

  get(name: string): Tenant | undefined {
    return this.byName.get(name);
  }

  /** Whose rows a relation holds. */
  ownerOf(relation: number): string | undefined {
    return this.byMember.get(relation);
  }

  /** A generation's plan is read anew with each write of its row, and differs only if its transform has got a stand-in. */
  planOf(template: Plan, name: string): Plan {
    if (!this.template || codeOf(this.template) !== codeOf(template)) {
      this.template = template;
      this.plans.clear();
    }
    const plan = this.plans.get(name) ?? planFor(this.template, name);
    this.plans.set(name, plan);
    return plan;
  }

  /** Nothing is done for a tenant before that is stored. Calls must not overlap. */
  async save(store: Store, tenants: Tenant[]): Promise<void> {
    if (tenants.length === 0) return;
    const updates = TENANT_COLUMNS.split(', ').map((column) => `${column} = excluded.${column}`);
    const rows = tenants.map(({ aliasProblem, ...tenant }) => ({ ...tenant, alias_problem: aliasProblem }));
    await store.query(
      `INSERT INTO state.tenants (generation, ${TENANT_COLUMNS})
       SELECT $1, ${TENANT_COLUMNS} FROM json_populate_recordset(NULL::state.tenants, $2)
       WHERE EXISTS (SELECT FROM state.generations WHERE id = $1)
       ON CONFLICT (generation, name) DO UPDATE SET ${updates.join(', ')}`,
      [this.generation, JSON.stringify(rows)],
    );
    for (const tenant of tenants) this.keep(tenant);
  }

  /** With its dead letters, and what `teardown` would have given back to its tables. */
  async forget(store: Store, name: string): Promise<void> {
    await store.query(
      `WITH letters AS (DELETE FROM state.dead_letters WHERE generation = $1 AND tenant = $2),
            identities AS (DELETE FROM state.replica_identities WHERE NOT EXISTS (SELECT FROM pg_class WHERE oid = relation))
       DELETE FROM state.tenants WHERE generation = $1 AND name = $2`,
      [this.generation, name],
    );
    this.disown(name);
    this.byName.delete(name);
    this.plans.delete(name);
  }

  private keep(tenant: Tenant): void {
    this.disown(tenant.name);
    this.byName.set(tenant.name, tenant);
    if (tenant.state !== 'gone') for (const oid of membersOf(tenant)) this.byMember.set(oid, tenant.name);
  }

  /** After a rename, its tables may be another's by now. */
  private disown(name: string): void {
    for (const oid of membersOf(this.byName.get(name))) if (this.byMember.get(oid) === name) this.byMember.delete(oid);
  }
}

export async function readTenantNames(store: Store, generation: string): Promise<string[]> {
  const rows = await store.query<{ name: string }>('SELECT name FROM state.tenants WHERE generation = $1', [
    generation,
  ]);
  return rows.map(({ name }) => name);
}

/** Every table and partition that some tenant is, or was last, followed in. */
export async function readTenantRelations(store: Store): Promise<number[]> {
  const rows = await store.query<Pick<Tenant, 'found'>>(`SELECT found FROM state.tenants WHERE state <> 'gone'`);
  const tables = rows.flatMap(({ found }) => Object.values(found.storage ?? {}));
  return tables.flatMap(({ oid, members }) => [oid, ...Object.keys(members).map(Number)]);
}
