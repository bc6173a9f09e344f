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

/** What a claim or a cache of vectors holds, in today's form or an earlier release's. */
export async function sideEntries(project, name) {
  const send = (path, body) => project.search.request('POST', `/${project.alias(name)}/${path}`, body);
  await send('_refresh');
  const { hits } = await send('_search', { size: 1000, _source: false });
  const { docs } = await send('_mget?stored_fields=aftercommit&_source=true', { ids: hits.hits.map(({ _id }) => _id) });
  return docs.map(({ fields, _source }) =>
    JSON.parse(fields?.aftercommit[0] ?? _source.aftercommit ?? JSON.stringify(_source)),
  );
}
