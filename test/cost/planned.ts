import { inject } from 'vitest';
import { BUILD_SETTINGS } from '../../indexer/documents/read-page.js';
import { postgresConfig } from '../../indexer/postgres/connection-config.js';
import { Session } from '../../indexer/postgres/session.js';
import { wholeScans } from '../../indexer/service/trials/whole-scans.js';

export async function configOf({ session }) {
  const [{ name }] = await session.query('SELECT current_database() AS name');
  return postgresConfig(Object.assign(new URL(inject('servers').postgres), { pathname: name }).href);
}

export async function doctorOn(database, plan) {
  return wholeScans(await configOf(database), plan);
}

const stepsUnder = (step) => [step, ...(step.Plans ?? []).flatMap(stepsUnder)];

/** Runs a statement as a job does. Gives its rows, and how many it read of tables, by the server's own count. */
export async function workOf(database, sql, values, settings = BUILD_SETTINGS) {
  const session = await Session.open(await configOf(database), settings);
  try {
    await session.query(`PREPARE counted AS ${sql}`);
    const given = values.map((list) => `'{${list}}'`);
    const [row] = await session.query(`EXPLAIN (ANALYZE, TIMING off, FORMAT JSON) EXECUTE counted(${given})`);
    const [{ Plan: top }] = row['QUERY PLAN'];
    const reads = stepsUnder(top)
      .filter((step) => step['Relation Name'])
      .map((step) => (step['Actual Rows'] + (step['Rows Removed by Filter'] ?? 0)) * step['Actual Loops']);
    return { rows: top['Actual Rows'], read: reads.reduce((sum, count) => sum + count, 0) };
  } finally {
    await session.close();
  }
}
