import type { HttpBindings } from '@hono/node-server';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { Hono, type Context } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import { ignoredAs } from '../support/bugs.js';
import { isBug, messageOf } from '../support/errors.js';
import { redact } from '../support/secrets.js';
import { coalesced } from '../support/serial.js';
import { embedRoute } from './embed-route.js';
import { EventFeed, MAX_LISTENERS } from './event-feed.js';
import { refusalOf, type Access } from './guard.js';
import { INSTALLATION_HEADER, INSTALLATION_PATH, installationMark } from './installation-mark.js';
import { METRICS_CONTENT_TYPE, renderMetrics } from './metrics.js';
import type { Observer } from './observer.js';
import { statusPage } from './page/page.js';
import { waitRoute } from './wait-route.js';
import { explainRoute } from './explain-route.js';

const PATHS = {
  health: '/healthz',
  ready: '/readyz',
  metrics: '/metrics',
  installation: INSTALLATION_PATH,
  wait: '/wait',
  embed: '/embed',
  explain: '/explain',
  status: '/status',
  history: '/status/history',
  events: '/events',
  page: '/',
} as const;

export const ROUTES: string[] = Object.values(PATHS);

/** Only `/embed` reads a body, and takes half as much of its text. */
const MAX_BODY_BYTES = 16 * 1024;

export type App = Hono<{ Bindings: HttpBindings }>;

function page(
  context: Context,
  { html, contentSecurityPolicy }: ReturnType<typeof statusPage>,
  status: 200 | 401,
): Response {
  return context.html(html, status, { 'content-security-policy': contentSecurityPolicy });
}

function addGuardedRoutes(app: App, observer: Observer, feed: EventFeed, access: Access): void {
  app.use(async (context, next) => {
    const refusal = refusalOf(access, (name) => context.req.header(name));
    if (!refusal) return next();
    if (refusal.status === 401) context.header('www-authenticate', 'Bearer');
    // A browser cannot send the token by itself, so the page that asks for it is the body of the refusal.
    if (refusal.status === 401 && context.req.path === PATHS.page) return page(context, statusPage(), 401);
    return context.json({ error: refusal.error }, refusal.status);
  });
  app.post(PATHS.wait, waitRoute(observer));
  app.post(PATHS.embed, embedRoute(observer.runtime));
  for (const path of [PATHS.wait, PATHS.embed])
    app.all(path, (context) => context.json({ error: 'Use POST.' }, 405, { allow: 'POST' }));
  app.get(PATHS.explain, explainRoute(observer.runtime));
  app.get(PATHS.status, async (context) => context.json(await observer.status()));
  app.get(PATHS.history, (context) => context.json(observer.history));
  app.get(PATHS.page, (context) => page(context, statusPage(), 200));
  app.get(PATHS.events, async (context) => {
    if (context.req.method !== 'GET') return context.json({ error: 'Use GET.' }, 405, { allow: 'GET' });
    if (feed.listeners >= MAX_LISTENERS)
      return context.json({ error: `${MAX_LISTENERS} listeners are connected.` }, 429);
    if (observer.campaign?.role === 'standby' && !observer.runtime.config.redis) {
      return context.json({ error: 'Without REDIS_URL, only the leader has events, and this is a standby.' }, 503);
    }
    await feed.serve(context.env.outgoing, context.req.header('last-event-id'));
    return RESPONSE_ALREADY_SENT;
  });
}

/** A worker has no `access`, and serves the open routes alone. */
export function createApp(observer: Observer, access?: Access): App {
  const app: App = new Hono();
  const feed = new EventFeed(observer);
  const error = `A body may have ${MAX_BODY_BYTES} bytes at most.`;
  app.use(bodyLimit({ maxSize: MAX_BODY_BYTES, onError: (context) => context.json({ error }, 413) }));
  app.use((context, next) => {
    context.header('x-content-type-options', 'nosniff');
    context.header('cache-control', 'no-store');
    return next();
  });
  app.get(PATHS.health, (context) => {
    const { alive } = observer.runtime.health;
    return context.json({ alive }, alive ? 200 : 503);
  });
  app.get(PATHS.ready, async (context) => {
    const causes = await observer.causes();
    return context.json({ ready: causes.length === 0, causes }, causes.length === 0 ? 200 : 503);
  });
  app.get(PATHS.metrics, async (context) =>
    context.text(await renderMetrics(observer, feed.listeners), 200, { 'content-type': METRICS_CONTENT_TYPE }),
  );
  const mark = coalesced(() => installationMark(observer.runtime));
  app.get(PATHS.installation, async (context) => {
    const found = await mark().catch(ignoredAs('/readyz gives the cause'));
    return found ? context.body(null, 204, { [INSTALLATION_HEADER]: found }) : context.body(null, 503);
  });
  if (access) addGuardedRoutes(app, observer, feed, access);
  app.notFound((context) => context.json({ error: 'There is no such route here.' }, 404));
  app.onError((failure, context) => {
    if (isBug(failure)) observer.runtime.health.bug(failure);
    return context.json({ error: redact(messageOf(failure)) }, 503);
  });
  return app;
}
