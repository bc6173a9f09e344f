import type { Context } from 'hono';
import { stringify } from 'lossless-json';
import pLimit from 'p-limit';
import { explain, UnknownIndex } from '../explain/explain.js';
import type { Resources } from '../leader/resources.js';

/** Each takes a connection that jobs use too. */
const AT_ONCE = 2;
const MOST_WAITING = 20;

export function explainRoute(runtime: Resources): (context: Context) => Promise<Response> {
  const inTurn = pLimit(AT_ONCE);
  return async (context) => {
    const { index, id } = context.req.query();
    if (!index || !id)
      return context.json({ error: 'Give "index" and "id", as in /explain?index=products&id=42.' }, 400);
    if (inTurn.pendingCount >= MOST_WAITING)
      return context.json({ error: `${MOST_WAITING} calls are waiting already. Try again.` }, 429);
    try {
      const explanation = await inTurn(() => explain(runtime, index, id));
      return context.body(stringify(explanation) ?? '', 200, { 'content-type': 'application/json' });
    } catch (error) {
      if (!(error instanceof UnknownIndex)) throw error;
      return context.json({ error: error.message }, 404);
    }
  };
}
