import type { Context } from 'hono';
import { readGenerations } from '../state/generations.js';
import { isRecord } from '../support/collections.js';
import { UsageError } from '../support/errors.js';
import { indexNamed, noSuchIndex } from '../support/index-names.js';
import { guessOrList } from '../support/suggest.js';
import type { Resources } from '../leader/resources.js';

/** Goes by the live generation, so that a query gets the model of the index that it is about to search. */
export function embedRoute({ store, embeddings, config }: Resources): (context: Context) => Promise<Response> {
  return async (context) => {
    const body: unknown = await context.req.json().catch(() => undefined);
    const { index, field, text } = isRecord(body) ? body : {};
    if (typeof index !== 'string' || typeof text !== 'string' || !text.trim() || typeof (field ?? '') !== 'string')
      return context.json({ error: 'Send JSON with the texts "index", "field" and "text", which is not blank.' }, 400);

    const generations = (await readGenerations(store)).filter(({ phase }) => phase !== 'retired');
    const names = generations.map((one) => one.index);
    const name = indexNamed(index, names, config.indexPrefix);
    const own = generations.filter((one) => one.index === name);
    const plan = (own.find(({ phase }) => phase === 'live') ?? own[0])?.plan;
    if (!plan) return context.json({ error: noSuchIndex(index, names) }, 404);

    const { embeds = [] } = plan;
    const wanted = typeof field === 'string' ? field : embeds.length === 1 ? embeds[0]?.name : undefined;
    const embed = embeds.find((one) => one.name === wanted);
    if (!embed) {
      const choices = guessOrList(
        wanted ?? '',
        embeds.map((one) => one.name),
      );
      return context.json({ error: `Index "${index}" has no such "embed" field.${choices}` }, 404);
    }
    try {
      return context.json({ vector: await embeddings.query(embed, text) });
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      return context.json({ error: error.message }, 400);
    }
  };
}
