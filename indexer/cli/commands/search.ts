import { stringify } from 'lossless-json';
import type { JsonObject } from '../../mapping/read/definition.js';
import { parseExactly } from '../../search/same-json.js';
import { readGenerations } from '../../state/generations.js';
import { readIndexes } from '../../state/indexes.js';
import { requireState } from '../../state/migrations.js';
import { Failure, UsageError } from '../../support/errors.js';
import { log } from '../../support/log.js';
import type { Action } from '../invocation.js';
import { chosen, printLines, printRaw } from '../output.js';
import { type Hit, wordsQuery, meaningQuery, fused } from '../../search/server.js';
import { fieldsByPath } from '../../mapping/plan/dynamic-numbers.js';

const SHOWN_HITS = 10;
const HITS_A_LIST = 50;
const SHOWN_CHARACTERS = 120;

function shortened(json: string): string {
  const characters = [...(stringify(parseExactly(json)) ?? '')];
  return characters.slice(0, SHOWN_CHARACTERS).join('') + (characters.length > SHOWN_CHARACTERS ? '…' : '');
}

export const action: Action = async (invocation) => {
  const [index = '', ...rest] = invocation.args;
  const words = rest.join(' ');
  if (!words.trim()) throw new UsageError('There are no words to search for. Name some after the index.');
  const { store, search, embeddings } = await invocation.runtime();
  await requireState(store);
  chosen(await readIndexes(store), ({ name }) => name, [index]);
  const live = (await readGenerations(store, index)).find(({ phase }) => phase === 'live');
  if (!live) throw new Failure(`Index "${index}" is not built yet. See "aftercommit status".`);
  const { physical, plan } = live;
  const { embeds = [] } = plan;

  const types = fieldsByPath((await search.currentMapping(physical)) ?? {});
  const nested = [...types.keys()].filter((path) => types.get(path)?.type === 'nested');
  const _source = { excludes: embeds.map(({ name }) => name) };
  const find = (query: JsonObject): Promise<Hit[]> => search.findHits(physical, { size: HITS_A_LIST, _source, query });

  const lists: [string, Hit[]][] = [['words', await find(wordsQuery(words, nested))]];
  for (const embed of embeds) {
    const { name, chunk } = embed;
    if (String(types.get(chunk ? `${name}.vector` : name)?.type).endsWith('_vector'))
      lists.push([
        name,
        await find(meaningQuery(search.dialect, embed, await embeddings.query(embed, words), HITS_A_LIST)),
      ]);
    else log.warn(`"${name}" is not mapped as a vector, and so is not searched.`);
  }

  const hits = fused(lists).slice(0, SHOWN_HITS);
  if (invocation.flags.json) {
    const whole = hits.map(({ id, score, foundBy, json }) => ({ id, score, foundBy, document: parseExactly(json) }));
    printRaw(stringify({ hits: whole }, undefined, 2) ?? '');
  } else if (hits.length === 0) printLines('Nothing was found.');
  else printLines(...hits.map(({ id, foundBy, json }) => `${id}  by ${foundBy.join(', ')}  ${shortened(json)}`));
  return 0;
};
