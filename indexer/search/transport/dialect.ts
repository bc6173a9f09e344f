import type { Dialect } from '../../mapping/plan/index-mapping.js';
import type { SearchClient } from './client.js';

/** Known once the server has answered any request. */
export function dialectOf(search: SearchClient): Dialect {
  return search.isElasticsearch ? 'elasticsearch' : 'opensearch';
}
