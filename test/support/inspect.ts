/** What a running indexer says of one index. */
export async function indexStatus(run, name) {
  return (await (await run.fetch('/status')).json()).indexes.find((index) => index.name === name);
}

/** Which parts of a set-up the database holds. */
export async function footprint(project) {
  const [found] = await project.sql(`SELECT
    (SELECT count(*)::int FROM pg_replication_slots WHERE database = current_database()) AS slots,
    (SELECT count(*)::int FROM pg_publication) AS publications,
    ARRAY(SELECT nspname::text FROM pg_namespace WHERE nspname !~ '^(pg_|public|information_schema)') AS schemas,
    ARRAY(SELECT relname::text FROM pg_class
          WHERE relnamespace = 'public'::regnamespace AND relreplident = 'f' ORDER BY 1) AS "fullIdentities"`);
  return found;
}

export const UNTOUCHED = { slots: 0, publications: 0, schemas: [], fullIdentities: [] };

/** Repeats `step` until the function that it returns is called, which gives the number of rounds. */
export function keepDoing(step) {
  let going = true;
  const done = (async () => {
    let rounds = 0;
    while (going) await step(rounds++);
    return rounds;
  })();
  // The caller meets a failure when it stops the loop.
  done.catch(() => undefined);
  return () => {
    going = false;
    return done;
  };
}
