import { expect, test } from 'vitest';
import { createProject } from '../support/project.js';
import { desk } from '../tenants/desk.js';
import { expectText, useBrowser } from './browser.js';

const newTab = useBrowser();
const TOKEN = 'page+Test/1=';

async function start(env = {}) {
  const project = await createProject({
    schema: `CREATE TABLE parts (id text PRIMARY KEY, size text); INSERT INTO parts VALUES ('a', '1')`,
    mappings: { parts: 'table: parts\nfields: { size: { mapping: { type: integer } } }' },
    env,
  });
  const run = await project.start();
  return { project, run, url: await run.url(), page: await newTab() };
}

test('follows an installation through writes, a dead letter, a broken index and a stop', async () => {
  const { project, run, url, page } = await start();
  const origins = new Set();
  page.on('request', (request) => origins.add(new URL(request.url()).origin));
  await page.goto(url);
  await expectText(page, '#health', /^Ready/);
  await expectText(page, '#indexes', /parts\s+live/);
  await expectText(page, '#processes', 'leader');

  await project.sql(`INSERT INTO parts SELECT i, i FROM generate_series(1, 500) i`);
  await expectText(page, '#documents-chart', /peak [1-9]/);

  await project.sql(`INSERT INTO parts VALUES ('<b>id</b>', '<img src=x>')`);
  await expectText(page, '#dead-letters', /<b>id<\/b>.*<img src=x>/s);
  await page.click('#dead-letters a');
  await expectText(page, '#explanation', /^dead letter.*<img src=x>/s);
  await project.search.request('PUT', `/${project.alias('parts')}/_doc/a`, { size: '2', note: '<b>edited</b>' });
  await page.fill('#explain-id', 'a');
  await page.press('#explain-id', 'Enter');
  await expectText(page, '#explanation', /^stale.*size\s+"1"\s+"2".*note\s+absent\s+"<b>edited<\/b>"/s);
  expect(await page.locator('img, b').count()).toBe(0);

  await project.sql('ALTER TABLE parts DROP size');
  await expectText(page, '#indexes', /broken.*size/s);

  await run.stop();
  await expectText(page, '#causes', 'does not answer');
  expect([...origins]).toEqual([new URL(url).origin]);
});

test('asks for the token, refuses a wrong one, and keeps the right one over a reload', async () => {
  const { url, page } = await start({ AFTERCOMMIT_TOKEN: TOKEN });
  expect((await page.goto(url)).status()).toBe(401);
  const signIn = async (token: string) => {
    await page.fill('#token', token);
    await page.click('button');
  };
  await signIn('wrong');
  await expectText(page, '#refused', 'not accepted');
  await signIn(TOKEN);
  await expectText(page, '#indexes', 'parts');
  await page.reload();
  await expectText(page, '#indexes', 'parts');
});

test('takes the token from the address, and removes it from there', async () => {
  const { url, page } = await start({ AFTERCOMMIT_TOKEN: TOKEN });
  await page.goto(`${url}/#token=${TOKEN}`);
  await expectText(page, '#indexes', 'parts');
  expect(page.url()).toBe(`${url}/`);
});

test('sums the tenants up, and lists those in trouble as text', async () => {
  const project = await desk(['tenant_a', 'tenant_b'], { more: 'CREATE SCHEMA "tenant_<b>new</b>"' });
  const page = await newTab();
  await page.goto(await (await project.start()).url());
  await expectText(page, '#indexes', /tenants: 2 live, 1 pending\s+tenant_<b>new<\/b> is pending/);
  expect(await page.locator('b').count()).toBe(0);
  expect(await page.textContent('#indexes')).not.toContain('tenant_a');
});
