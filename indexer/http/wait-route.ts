import type { HttpBindings } from '@hono/node-server';
import type { Context } from 'hono';
import type { WaitResult } from '../client/types.js';
import { abortable, childController, sleep } from '../support/time.js';
import type { Observer } from './observer.js';
import { readIndexNames, readTenantGlobs } from '../state/indexes.js';
import { retryOutages } from '../support/retry.js';
import { indexNamed, noSuchIndex } from '../support/index-names.js';
import { matchesGlobs } from '../catalog/tenants/schemas.js';

const MAX_WAITERS = 1000;
const DEFAULT_TIMEOUT_SECONDS = 30;
const MAX_TIMEOUT_SECONDS = 86_400;

function noSuchTenant(name: string, globs: string[]): string {
  const known = globs.length > 0 ? `The mappings' "schemas" are ${globs.join(', ')}.` : 'No mapping has "schemas".';
  return `"${name}" can be no tenant. ${known}`;
}

export function waitRoute(observer: Observer): (context: Context<{ Bindings: HttpBindings }>) => Promise<Response> {
  const { waits } = observer;
  const { health, store, config } = observer.runtime;
  return async (context) => {
    const { timeout = String(DEFAULT_TIMEOUT_SECONDS), refresh = 'true' } = context.req.query();
    if (!/^\d*\.?\d+$/.test(timeout) || Number(timeout) > MAX_TIMEOUT_SECONDS) {
      return context.json({ error: `"timeout" must be a number of seconds, at most ${MAX_TIMEOUT_SECONDS}.` }, 400);
    }
    if (refresh !== 'true' && refresh !== 'false')
      return context.json({ error: '"refresh" must be true or false.' }, 400);
    if (waits.count >= MAX_WAITERS)
      return context.json({ error: `${MAX_WAITERS} calls are waiting already. Try again.` }, 429);

    let indexes = context.req.queries('index');
    const tenants = context.req.queries('tenant');
    const ending = childController(context.req.raw.signal, waits.ended);
    const timer = setTimeout(() => ending.abort(), Number(timeout) * 1000);
    // It counts until its answer has left, or a stop would cut that off.
    context.env.outgoing.once('close', waits.add());
    try {
      while (!observer.campaign) await sleep(20, ending.signal);
      const read = <T>(work: () => Promise<T>): Promise<T> =>
        abortable(retryOutages(health, 'wait', ending.signal, work), ending.signal);
      if (tenants) {
        const globs = await read(() => readTenantGlobs(store));
        const unknown = tenants.find((tenant) => tenant.includes('\0') || !matchesGlobs(globs, tenant));
        if (unknown !== undefined) return context.json({ error: noSuchTenant(unknown, globs) }, 404);
      }
      if (indexes) {
        const names = await read(() => readIndexNames(store));
        indexes = indexes.map((index) => indexNamed(index, names, config.indexPrefix) ?? index);
        const unknown = indexes.find((index) => !names.includes(index));
        if (unknown !== undefined) return context.json({ error: noSuchIndex(unknown, names) }, 404);
      }
      const { deadLetters, broken } = await observer.campaign.wait(
        { refresh: refresh === 'true', indexes, tenants },
        ending.signal,
      );
      if (broken.length > 0) return context.json({ error: broken.join(' '), causes: broken, deadLetters }, 503);
      return context.json({ deadLetters } satisfies WaitResult);
    } catch (error) {
      if (!ending.signal.aborted) throw error;
      if (waits.ended.aborted) return context.json({ error: 'This process is stopping. Try again.', causes: [] }, 503);
      const causes = indexes ? health.causesFor(indexes) : health.causes;
      return context.json(
        { error: `Not caught up after ${timeout} s.`, causes: causes.length > 0 ? causes : health.warnings },
        504,
      );
    } finally {
      clearTimeout(timer);
      ending.abort();
    }
  };
}
