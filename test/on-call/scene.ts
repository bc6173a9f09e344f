/** Changes a document behind aftercommit's back, searchably. Without a document, it deletes. */
export function byHand(project, index, id, document, routing) {
  const path = `/${project.alias(index)}/_doc/${encodeURIComponent(id)}?refresh=true${routing ? `&routing=${routing}` : ''}`;
  return project.search.request(document ? 'PUT' : 'DELETE', path, document);
}

/** Of a project's only index, whether or not a `run` is up. */
export async function statusOf(project) {
  return JSON.parse((await project.ok('status --json')).stdout).indexes[0];
}
