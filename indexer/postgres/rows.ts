import pg from 'pg';
import type { Pool } from './pool.js';

/** Streams a statement's rows as arrays of text, so that the caller decides what is kept. */
export async function eachRow(
  pool: Pool,
  statement: Pick<pg.QueryConfig, 'name' | 'text' | 'types'>,
  values: unknown[],
  take: (row: (string | null)[]) => void,
): Promise<void> {
  let failure: Error | undefined;
  const run = (client: pg.Client): Promise<void> =>
    new Promise((resolve, reject) => {
      const config: pg.QueryArrayConfig = { ...statement, values, rowMode: 'array' };
      const query = new pg.Query(config);
      query.on('row', (row) => {
        // Thrown from here, it would end the process.
        try {
          if (!failure) take(row as (string | null)[]);
        } catch (error) {
          failure = error as Error;
        }
      });
      query.on('error', reject);
      query.on('end', () => resolve());
      client.query(query);
    });
  await pool.withSession((session) => {
    session.note(statement.text);
    return session.use(run);
  });
  // Thrown inside the session, it would pass for the connection's.
  if (failure) throw failure;
}

export function readKeys(pool: Pool, statement: { text: string }, values: unknown[]): Promise<string[][]> {
  return pool.repeating(async () => {
    const keys: string[][] = [];
    await eachRow(pool, statement, values, (row) => keys.push(row as string[]));
    return keys;
  });
}
