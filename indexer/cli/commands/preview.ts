import { stringify } from 'lossless-json';
import { keyPages } from '../../documents/key-pages.js';
import { SEVERAL_ROWS } from '../../documents/reasons.js';
import { transforming, type Texts } from '../../documents/shaping.js';
import { inputOf, textsOf } from '../../embed/texts.js';
import { documentId, isHashedId, keyOfId, tenantOfId, wholeId } from '../../mapping/plan/document-id.js';
import { documentsSql } from '../../mapping/sql/document-sql.js';
import { indexMapping, indexSettings, type Dialect } from '../../mapping/plan/index-mapping.js';
import { keyParameters } from '../../mapping/sql/key-sql.js';
import { type Key, type Plan } from '../../mapping/plan/plan.js';
import { describeSources } from '../../mapping/plan/describe-sources.js';
import type { JsonObject } from '../../mapping/read/definition.js';
import { readDefinitions } from '../../mapping/read/read-definitions.js';
import { Pool } from '../../postgres/pool.js';
import { readKeys } from '../../postgres/rows.js';
import { literal } from '../../postgres/sql.js';
import { parseExactly } from '../../search/same-json.js';
import { Failure } from '../../support/errors.js';
import { log } from '../../support/log.js';
import { within } from '../../support/time.js';
import { Transforms } from '../../transform/transforms.js';
import { loadMappings, requireExample } from '../../service/compile-mappings.js';
import type { Action, Invocation } from '../invocation.js';
import { chosen, printJson, printLines, printRaw } from '../output.js';
import { hashedKeysSql } from '../../mapping/sql/id-sql.js';

const SEARCH_PAGE_KEYS = 1000;
const ENGINE_TIMEOUT_MS = 2000;

/** The keys that the mapping's `where` lets through, in order. */
async function* matchingKeys(pool: Pool, plan: Plan): AsyncGenerator<Key> {
  for await (const keys of keyPages(pool, plan, { size: () => SEARCH_PAGE_KEYS })) {
    const text = documentsSql(plan, { withContent: false });
    const matching = new Set(
      (await readKeys(pool, { text }, keyParameters(keys, plan.id.length))).map((row) =>
        String(row.slice(2, 2 + plan.id.length)),
      ),
    );
    yield* keys.filter((key) => matching.has(String(key)));
  }
}

async function* keysFor(pool: Pool, plan: Plan, id: string | undefined): AsyncGenerator<Key, undefined> {
  if (id === undefined) return void (yield* matchingKeys(pool, plan));
  const [hashed] = isHashedId(plan, id) ? await readKeys(pool, { text: hashedKeysSql(plan) }, [[id]]) : [];
  const key = hashed ?? keyOfId(plan, id);
  if (key) yield key;
}

/** The document with this id, or the first. */
async function documentFor(pool: Pool, plan: Plan, transforms: Transforms, id: string | undefined): Promise<string> {
  const impossible = (reason = ''): Failure =>
    new Failure(`Index "${plan.index}" cannot have this document: ${reason}`);
  let absence = `there is no such row${plan.selection.where ? ' that matches "where"' : ''}`;
  for await (const key of keysFor(pool, plan, id)) {
    const rows = await pool.query<{ json: string; id?: string }>(
      documentsSql(plan),
      keyParameters([key], plan.id.length),
    );
    const own = (plan.listedId && (id ?? rows[0]?.id)) ?? documentId(plan, key);
    const [row, second] = rows.filter((one) => (one.id ?? own) === own);
    if (second) throw impossible(SEVERAL_ROWS);
    if (!row) continue;
    const documents: Texts = new Map([[own, { id: own, key, routing: '', content: row }]]);
    await transforming(plan, transforms)?.(documents);
    for (const { content, reason } of documents.values()) {
      if (typeof content === 'object') return content.json;
      if (content === 'rejected') throw impossible(reason);
    }
    absence = 'the transform returns null';
  }
  const which = id === undefined ? 'no document' : `no document with id "${id}"`;
  throw new Failure(`Index "${plan.index}" has ${which}: ${absence}.`);
}

/** A preview sends nothing to a provider, so each vector is shown by its text. */
function textsForVectors({ embeds = [] }: Plan, document: JsonObject): JsonObject {
  const fields = embeds.map((embed): [string, unknown] => {
    const chunks = textsOf(embed, document).map((text) => ({
      text,
      vector: { vectorOf: inputOf(embed.prefix, text) },
    }));
    return [embed.name, chunks[0] ? (embed.chunk ? chunks : chunks[0].vector) : null];
  });
  return Object.fromEntries(fields);
}

/** Only vectors and flattened objects are mapped differently, so only for them is the search server asked. */
async function dialectFor(invocation: Invocation, plan: Plan): Promise<Dialect> {
  if (!plan.embeds && !/"kind":"vector"|"type":"flat(tened|_object)"/.test(JSON.stringify(plan.fields)))
    return 'elasticsearch';
  const { search } = await invocation.runtime();
  await within(ENGINE_TIMEOUT_MS, search.findIndexes(`${invocation.settings.indexPrefix ?? ''}${plan.index}`));
  return search.dialect;
}

/** With the key written in, so that it runs in psql as it is. */
function runnableSql(plan: Plan, key: Key | undefined): string {
  const sql = documentsSql(plan).replace(
    /\$(\d+)(?=::text\[\])/g,
    (_, place: string) => `ARRAY[${key ? literal(key[Number(place) - 1] ?? '') : ''}]`,
  );
  const zone = plan.timeZone ? `SET TimeZone = ${literal(plan.timeZone)};\n` : '';
  return `${zone}${sql};`;
}

export const action: Action = async (invocation) => {
  const { settings, flags } = invocation;
  const [index = '', given] = invocation.args;
  const definitions = chosen(readDefinitions(settings.mappings), (definition) => definition.index, [index]);
  const pool = new Pool(invocation.postgres, 1, { default_transaction_read_only: 'on' });
  invocation.defer(() => pool.close());
  const transforms = new Transforms(settings.mappings, 1000 * Number(settings.transformTimeout));
  invocation.defer(() => transforms.close());
  const compiled = await loadMappings({ pool, transforms, config: settings }, definitions);
  for (const warning of compiled.flatMap(({ warnings }) => warnings)) log.warn(warning);
  for (const one of compiled) {
    const ofId = given !== undefined && one.plan?.tenants ? tenantOfId(one.plan, given) : undefined;
    const plan = requireExample(one, invocation.tenant ?? ofId);
    const id = given === undefined ? given : wholeId(plan, given);
    const inZone = pool.under({ timeZone: plan.timeZone });
    if (flags.mapping) {
      const mappings = indexMapping(plan, await dialectFor(invocation, plan));
      printJson({ settings: indexSettings(plan, mappings), mappings });
    }
    if (flags.sql) printRaw(runnableSql(plan, (await keysFor(inZone, plan, id).next()).value));
    if (flags.follows) printLines(...describeSources(plan));
    if (flags.sql || flags.mapping || flags.follows) continue;
    const document = parseExactly(await documentFor(inZone, plan, transforms, id)) as JsonObject;
    printRaw(stringify({ ...document, ...textsForVectors(plan, document) }, undefined, 2) ?? '');
  }
  return 0;
};
