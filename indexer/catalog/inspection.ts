import type { Plan } from '../mapping/plan/plan.js';
import { tableNeeds } from '../mapping/plan/sources.js';
import type { Pool } from '../postgres/pool.js';
import { currentRole } from '../postgres/session.js';
import { tableLabel } from '../postgres/sql.js';
import { BY_AN_ADMINISTRATOR } from '../setup/advice.js';
import { inspectTables, type InspectedTable, type Member } from '../setup/inspect-tables.js';
import { endangersPartitions, keepSetUp, lackingMembers, needsNoConsent } from '../setup/keep-set-up.js';
import { refusals, unreadable, unreadableViews, whyNotSetUp, whyUnreadable } from '../setup/table-problems.js';
import { UsageError } from '../support/errors.js';
import { log } from '../support/log.js';

interface Circumstances {
  wasFollowed: boolean;
  /** Called if a step of set-up got no lock. */
  tryAgain: () => void;
}

/** What is done for a table that is not set up: a step is made, as under `--setup`, or it is taken as made, for a forecast. */
export type SetUp = ((plan: Plan) => Promise<void>) | 'assumed';

/** Reads where a plan's tables lie, and keeps them set up. */
export class Inspection {
  private readonly warnings = new Set<string>();

  constructor(
    private readonly pool: Pool,
    private readonly name: string,
    /** It adds the new partitions that are not published, and have no rows yet. */
    private readonly idlePartitions: Set<number>,
    private readonly setUp?: SetUp,
  ) {}

  /** By file size, which also counts rows that have come and gone. */
  async filled(members: Member[]): Promise<Member[]> {
    if (members.length === 0) return [];
    const sql = 'SELECT oid FROM unnest($1::oid[]) oid WHERE pg_relation_size(oid) IS DISTINCT FROM 0';
    const rows = await this.pool.query<{ oid: number }>(sql, [members.map(({ oid }) => oid)]);
    return members.filter((member) => rows.some(({ oid }) => oid === member.oid));
  }

  private async inspect(plan: Plan): Promise<InspectedTable[]> {
    const needs = tableNeeds([plan]);
    const tables = await inspectTables(this.pool, this.name, needs);
    if (tables.length < needs.length) throw new UsageError('a mapped table was dropped or renamed.');
    const role = await currentRole(this.pool);
    const [problem] = [
      ...tables.flatMap(refusals),
      ...unreadable(tables, await unreadableViews(this.pool, [plan])).map((table) => whyUnreadable(table, role)),
    ];
    if (problem) throw new UsageError(problem);
    return tables;
  }

  /** Any leader takes a table that was set up through a migration. Only one with `--setup` sets up a new one. */
  async inspectAndSetUp(plan: Plan, { wasFollowed, tryAgain }: Circumstances): Promise<InspectedTable[]> {
    const isOurs = (table: InspectedTable): boolean => needsNoConsent(table, wasFollowed);
    let tables = await this.inspect(plan);
    if (this.setUp === 'assumed') return tables;
    if (this.setUp && !tables.every(isOurs)) {
      await this.setUp(plan);
      tables = await this.inspect(plan);
    }
    const migrated = tables.filter(
      (one) => isOurs(one) && (lackingMembers(one).length > 0 || endangersPartitions(one)),
    );
    const groups = migrated.map((table) => [table]);
    if ((await keepSetUp(this.pool.config, this.name, groups)).includes(true)) tryAgain();
    if (migrated.length > 0) tables = await this.inspect(plan);
    for (const table of tables) {
      const broken = lackingMembers(table).find(({ oid }) => oid === table.oid || !isOurs(table));
      if (broken) throw new UsageError(whyNotSetUp(broken, table));
      await this.leaveOutIdlePartitions(table);
    }
    return tables;
  }

  /** The other partitions that are not set up stay members, and are followed by repairs. */
  private async leaveOutIdlePartitions(table: InspectedTable): Promise<void> {
    const lacking = lackingMembers(table);
    for (const member of lacking) this.warn(`Changes of "${tableLabel(member)}" cost repairs, as it is not set up.`);
    if (endangersPartitions(table))
      this.warn(
        `"${tableLabel(table.needs.table)}" has lost its primary key, so a new partition would refuse updates.`,
      );
    const unpublished = lacking.filter(({ publishedBy }) => !publishedBy);
    const filled = await this.filled(unpublished);
    const idle = unpublished.filter((member) => !filled.includes(member));
    for (const { oid } of idle) this.idlePartitions.add(oid);
    table.members = table.members.filter((member) => !idle.includes(member));
  }

  private warn(problem: string): void {
    if (!this.warnings.has(problem)) log.warn(`${problem} To end that, ${BY_AN_ADMINISTRATOR}.`);
    this.warnings.add(problem);
  }
}
