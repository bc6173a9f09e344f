import fc from 'fast-check';
import { test } from 'vitest';
import { checkOnServers, listOf, SEED, TIME_TO_SHRINK } from '../support/random.js';
import { answerOf, BY_SQL, desk, expectTenants, tablesOf, tenant, TICKETS } from './desk.js';

const NAMES = ['tenant_a', 'tenant_b', 'tenant_c', 'tenant_d', 'archived'];
const WRITES = {
  insert: (s, n) => `INSERT INTO ${s}.tickets (id, plan_id) VALUES (${n}, 1) ON CONFLICT DO NOTHING`,
  close: (s, n) =>
    `UPDATE ${s}.tickets SET state = (CASE state WHEN 'open' THEN 'closed' ELSE 'open' END)::${s}.state WHERE id <= ${n}`,
  remove: (s, n) => `DELETE FROM ${s}.tickets WHERE id = ${n}`,
  comment: (s, n, at) =>
    `INSERT INTO ${s}.comments SELECT ${at + 2}, max(id), '${s} ${at}' FROM ${s}.tickets WHERE id <= ${n}`,
  share: (s, n, at) => `UPDATE plans SET name = 'plan ${at}' WHERE id = ${1 + (n % 2)}`,
  truncate: (s, n) => `TRUNCATE ${s}.${n % 2 ? 'tickets CASCADE' : 'comments'}`,
  widen: (s, n, at) => `ALTER TABLE ${s}.tickets ADD extra_${at} int`,
  rewrite: (s, n, at) => `ALTER TABLE ${s}.comments ALTER body TYPE text USING body || '${at}'`,
};
const KINDS = [
  ...Object.keys(WRITES),
  'insert',
  'comment',
  'close',
  'create',
  'create',
  'begin',
  'drop',
  'rename',
  'break',
  'mend',
  'check',
];
const RARE = ['crash', 'restart', 'reindex'];

const step = fc.record({
  kind: fc.oneof(
    { arbitrary: fc.constantFrom(...KINDS), weight: 20 },
    { arbitrary: fc.constantFrom(...RARE), weight: 1 },
  ),
  name: fc.constantFrom(...NAMES),
  other: fc.constantFrom(...NAMES),
  n: fc.integer({ min: 1, max: 6 }),
});

/** Each schema is `empty`, `whole`, or `broken` by a migration that has renamed a column. */
class Story {
  schemas = new Map(NAMES.slice(0, 3).map((name) => [name, 'whole']));

  constructor(project, run) {
    Object.assign(this, { project, run });
  }

  async take({ kind, name, other, n }, at) {
    const { project, schemas } = this;
    const state = schemas.get(name);
    const become = (next, sql) => project.sql(sql).then(() => (next ? schemas.set(name, next) : schemas.delete(name)));
    if (kind === 'crash' || kind === 'restart') {
      await this.run.stop(kind === 'crash' ? 'SIGKILL' : 'SIGTERM');
      await (this.run = project.spawn('run --setup')).url();
    } else if (kind === 'reindex')
      await project.sql(`UPDATE aftercommit.indexes SET request = '{"reason": "reindex"}', revision = revision + 1`);
    else if (kind === 'check') await this.check();
    else if (!state)
      await (kind === 'begin' ? become('empty', `CREATE SCHEMA ${name}`) : become('whole', tenant(name)));
    else if (kind === 'drop') await become(undefined, `DROP SCHEMA ${name} CASCADE`);
    else if (kind === 'rename' && !schemas.has(other))
      await become(undefined, `ALTER SCHEMA ${name} RENAME TO ${other}`).then(() => schemas.set(other, state));
    else if (state === 'empty') await become('whole', tablesOf(name));
    else if (kind === 'break' && state === 'whole')
      await become('broken', `ALTER TABLE ${name}.tickets RENAME title TO subject`);
    else if (kind === 'mend') await this.mend(name);
    else if (WRITES[kind]) await project.sql(WRITES[kind](name, n, at));
  }

  async mend(name) {
    if (this.schemas.get(name) !== 'broken') return;
    await this.project.sql(`ALTER TABLE ${name}.tickets RENAME subject TO title`);
    this.schemas.set(name, 'whole');
  }

  async check() {
    for (const name of NAMES) await this.mend(name);
    const whole = [...this.schemas]
      .filter(([name, state]) => state === 'whole' && name !== 'archived')
      .map(([name]) => name);
    // An emptied schema keeps nothing of an earlier one of its name.
    const { status, error } = await answerOf(this.run);
    if (status !== 200) throw new Error(`${status}: ${error}`);
    await expectTenants(this.project, whole);
  }
}

test(
  `tenants are created, migrated, renamed, truncated and dropped under writes and restarts, seed ${SEED}`,
  TIME_TO_SHRINK,
  () =>
    checkOnServers(fc.tuple(fc.boolean(), listOf(step, Number(process.env.QUERIES ?? 120))), async ([bySql, steps]) => {
      const project = await desk(NAMES.slice(0, 3), { mapping: bySql ? BY_SQL : TICKETS });
      const story = new Story(project, await project.start());
      try {
        for (const [at, one] of steps.entries()) await story.take(one, at);
        await story.check();
      } finally {
        await story.run.stop('SIGKILL');
      }
    }),
);
