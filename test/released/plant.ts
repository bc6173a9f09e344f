import { randomUUID } from 'node:crypto';
import { fixture, furnish, runSetupScript } from '../../scripts/released/scene.js';

const SIDE_INDEX = /-aftercommit-(claim|vectors)$/;
/** A version is an epoch, and then a count of so many digits. */
const EPOCH = 1e14;

/** The fixture, with the names of the database in which it was recorded replaced by this project's. */
async function renamed(project, format) {
  const text = fixture('stored.json', format);
  const { origin } = JSON.parse(text);
  const [here] = await project.sql(`
    SELECT system_identifier::text AS system, current_user AS role, d.oid, upper(lpad(to_hex(timeline_id), 8, '0')) AS timeline,
      extract(epoch FROM pg_postmaster_start_time())::float8 AS started
    FROM pg_control_system(), pg_control_checkpoint(), pg_database d WHERE datname = current_database()`);
  const holder = {
    databaseId: here.oid,
    timeline: Number.parseInt(here.timeline, 16),
    startedAt: here.started,
    addresses: [new URL(project.database.url).host],
  };
  const stored = JSON.parse(
    text
      .replaceAll(origin.lineage, `${here.system}-${here.timeline}-${here.oid}`)
      .replaceAll(origin.lineage.split('-')[0], here.system)
      .replaceAll(`aftercommit_${origin.lineage.split('-')[2]}`, `aftercommit_${here.oid}`)
      .replaceAll(origin.id, randomUUID())
      .replaceAll(origin.database, project.database.name),
    (key, value) => (key === 'home' || key === 'holder' ? { ...value, ...holder } : value),
  );
  return { ...stored, setup: stored.setup.replaceAll(`"${origin.role}"`, `"${here.role}"`) };
}

/** The same tables, columns, partitions and labels, under the ids that this server gave them. */
async function storageHere(project, name, table, types) {
  const one = async (sql, ...values) => (await project.sql(sql, values))[0];
  const here = await one(
    'SELECT typrelid AS oid, xmin::text AS "namedBy" FROM pg_type WHERE typrelid = $1::regclass',
    name,
  );
  const moved = { ...table, ...here, columns: {}, members: {}, labels: {} };
  for (const [column, known] of Object.entries(table.columns)) {
    const sql = 'SELECT xmin::text AS "definedBy" FROM pg_attribute WHERE attrelid = $1 AND attname = $2';
    moved.columns[column] = { ...known, ...(await one(sql, here.oid, column)) };
  }
  for (const member of Object.values(table.members)) {
    const { oid, ...ids } = await one(
      `SELECT oid, relfilenode::text AS filenode, (SELECT xmin::text FROM pg_inherits WHERE inhrelid = c.oid) AS "attachedBy",
         (SELECT oid::text FROM pg_publication_rel WHERE prrelid IN (c.oid, $2)) AS "publishedBy"
       FROM pg_class c WHERE oid = $1::regclass`,
      member.name,
      here.oid,
    );
    moved.members[oid] = { ...member, ...ids };
  }
  for (const label of Object.values(table.labels)) {
    moved.labels[(await one('SELECT oid FROM pg_enum WHERE enumlabel = $1', label)).oid] = label;
  }
  for (const [label, digest] of Object.entries(table.dependencies ?? {})) {
    const type = types.find(({ oid }) => String(oid) === digest);
    if (type)
      moved.dependencies[label] = (
        await one('SELECT oid::text FROM pg_type WHERE typname = $1 ORDER BY pg_type.oid DESC', type.name)
      ).oid;
  }
  return moved;
}

async function plantState(project, { state, origin }, now, versionHere) {
  const [installation] = state.installation;
  const shift = now.time - Date.parse(installation.reported_at);
  for (const row of Object.values(state).flat()) {
    for (const key of ['reported_at', 'oldest_unwritten', 'since', 'failed_at']) {
      if (row[key]) row[key] = new Date(Date.parse(row[key]) + shift);
    }
  }
  Object.assign(installation, { publication: now.publication, position: now.position });
  for (const letter of state.dead_letters) letter.version = versionHere(letter.version);
  for (const generation of state.generations) {
    generation.snapshot = now.snapshot;
    for (const [name, table] of Object.entries(generation.storage)) {
      generation.storage[name] = await storageHere(project, name, table, origin.types);
    }
  }
  await project.sql('DELETE FROM aftercommit.installation');
  for (const [table, rows] of Object.entries(state)) {
    const sql = `INSERT INTO aftercommit.${table} SELECT * FROM json_populate_recordset(NULL::aftercommit.${table}, $1)`;
    await project.sql(sql, [JSON.stringify(rows)]);
  }
}

/** Gives the id that the index has here. */
async function plantIndex({ search }, { name, identity, documents, ...definition }, versionHere) {
  await search.request('PUT', `/${name}`, definition);
  for (const { id, routing, version, source } of documents) {
    const query = new URLSearchParams({
      version: SIDE_INDEX.test(name) ? version : versionHere(version),
      version_type: 'external',
      ...(routing && { routing }),
    });
    await search.request('PUT', `/${name}/_doc/${id}?${query}`, source);
  }
  await search.request('POST', `/${name}/_refresh`);
  return `${(await search.request('GET', `/${name}/_settings`))[name].settings.index.uuid}/`;
}

/** Puts what the release left into this project's servers, with none of the product's code. Gives the fixture. */
export async function plantRelease(project, redis, format) {
  const stored = await renamed(project, format);
  await furnish(project, format);
  await project.sql(fixture('followed.sql', format));
  if (format > 1) await project.sql(fixture('drifted.sql', format));
  await runSetupScript(project, stored.setup);
  const [now] = await project.sql(`
    SELECT now() AS time, confirmed_flush_lsn AS position, p.oid AS publication, pg_current_snapshot()::text AS snapshot,
      pg_snapshot_xmin(pg_current_snapshot())::text::float8 AS finished
    FROM pg_replication_slots, pg_publication p WHERE database = current_database()`);

  // A version counts finished transactions, so the newest becomes this server's count.
  const own = stored.indexes.filter(({ name }) => !SIDE_INDEX.test(name));
  const versions = [...own.flatMap(({ documents }) => documents), ...stored.state.dead_letters];
  const newest = Math.max(...versions.map(({ version }) => version % EPOCH));
  const versionHere = (version) => version - (version % EPOCH) + Math.max(1, (version % EPOCH) - newest + now.finished);
  await Promise.all(
    stored.indexes.map(async (index) => {
      const identity = await plantIndex(project, index, versionHere);
      const origin = stored.state.generations.find(({ physical }) => physical === index.name)?.origin;
      if (origin) origin.identity = identity;
    }),
  );
  await plantState(project, stored, now, versionHere);

  const [{ xid }] = await project.sql(`${fixture('queued.sql', format)} SELECT pg_current_xact_id()::xid::text AS xid`);
  for (const command of stored.redis) {
    await redis.call(...command.map((word) => word.replace(/"xids":\[\d[\d,]*\]/, `"xids":[${xid}]`)));
  }
  return stored;
}
