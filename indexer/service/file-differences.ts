import { existsSync } from 'node:fs';
import { sameDefinition } from '../mapping/read/definition.js';
import { readDefinitionsLeniently } from '../mapping/read/read-definitions.js';
import { readIndexes } from '../state/indexes.js';
import type { Store } from '../state/store.js';
import { ignoredAs } from '../support/bugs.js';

/** Where the mapping files at hand differ from what is followed. A command that is run without them has none to compare. */
export async function fileDifferences(store: Store, folder: string): Promise<string[]> {
  const records = await readIndexes(store);
  if (records.length === 0 || !existsSync(folder)) return [];
  const read = await Promise.resolve(folder)
    .then(readDefinitionsLeniently)
    .catch(ignoredAs('the folder holds no mapping'));
  if (!read) return [];
  const changed = read.definitions.flatMap((definition) => {
    const record = records.find(({ name }) => name === definition.index);
    if (!record) return `${definition.file} is not followed`;
    return sameDefinition(record.definition, definition)
      ? []
      : `${definition.file} differs from the mapping that is followed`;
  });
  const fileless = records.filter(
    ({ name, fileless }) => !fileless && !read.definitions.some(({ index }) => index === name),
  );
  const found = [
    ...changed,
    ...fileless.map(({ name }) => `"${name}" is followed, and has no readable file in ${folder}`),
  ];
  if (found.length === 0) return [];
  return [
    `These mapping files differ from what is followed: ${found.join('; ')}. Start "run" with them, or run "aftercommit reindex".`,
  ];
}
