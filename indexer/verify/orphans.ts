/** An *orphan* is a document of no tenant, as after a restore of the database. */
import { deleteDocuments } from '../documents/deletes.js';
import { presentMoment } from '../documents/versions.js';
import { TENANT_FIELD } from '../mapping/read/definition.js';
import type { Address, Destination } from '../search/server.js';
import type { Generation } from '../state/generations.js';
import type { Store } from '../state/store.js';
import { readTenantNames } from '../state/tenants.js';
import { counters } from '../support/counters.js';
import { IndexFault } from '../support/errors.js';
import type { Writer } from './mender.js';
import { tenantOfId } from '../mapping/plan/document-id.js';

const PAGE_IDS = 2000;

interface Tools {
  store: Store;
  search: Destination;
}

/**
 * Goes through the documents that a query finds, and with `deleting` removes them. The version is from before `queryNow`, so
 * that a document which becomes right after it has a higher one.
 */
export async function* dropFound(
  tools: Tools,
  generation: Generation,
  queryNow: () => Promise<object | undefined> | object | undefined,
  deleting?: Writer['deleting'],
): AsyncGenerator<Address[]> {
  const { id, index, physical } = generation;
  await tools.search.refresh(physical);
  const moment = await presentMoment(tools.store, id);
  for await (const { addresses } of tools.search.scanPages(physical, { size: PAGE_IDS, query: await queryNow() })) {
    const copies = addresses.map((address) => ({ id: address.id, routings: [address.routing] }));
    const deletion = await deleting?.(() => deleteDocuments(tools, generation, moment, copies));
    counters.documents.inc({ index, result: 'deleted' }, deletion?.deleted.length ?? 0);
    if (deletion && deletion.deleted.length + deletion.superseded.length < copies.length)
      throw new IndexFault('the search server refuses a delete');
    yield addresses;
  }
}

/** With `deleting`, each page is removed before it is given. */
export async function* orphans(
  tools: Tools,
  generation: Generation,
  deleting?: Writer['deleting'],
): AsyncGenerator<Address[]> {
  const { store, search } = tools;
  const { id, physical, plan } = generation;
  const query = async (): Promise<object> => ({
    bool: { must_not: { terms: { [TENANT_FIELD]: await readTenantNames(store, id) } } },
  });
  for await (const found of dropFound(tools, generation, query, deleting)) {
    if (deleting) yield found;
    else {
      // A tenant may have come or gone since the search began.
      const [names, stored] = [new Set(await readTenantNames(store, id)), await search.getDocuments(physical, found)];
      yield found.filter((one, at) => stored[at] && !names.has(tenantOfId(plan, one.id) ?? ''));
    }
  }
}
