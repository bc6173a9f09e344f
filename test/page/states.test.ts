import { expect, test } from 'vitest';
import { statusPage } from '../../dist/http/page/page.js';
import { expectText, useBrowser } from './browser.js';
import { MARKUP, NOW, steadyHistory, troubledStatus } from './troubled-status.js';

const newTab = useBrowser();

/** Opens the page below a path prefix, with every request answered from `answers`, which a test may change. */
async function open(options = {}, status = troubledStatus, history = steadyHistory) {
  const { html, contentSecurityPolicy } = statusPage();
  const answers = {
    '/sync/': { body: html, contentType: 'text/html', headers: { 'content-security-policy': contentSecurityPolicy } },
    '/sync/status': { json: status },
    '/sync/status/history': { json: history },
  };
  const page = await newTab(options);
  await page.clock.setFixedTime(NOW);
  await page.route('**', (route) => {
    const answer = answers[new URL(route.request().url()).pathname];
    return answer ? route.fulfill(answer) : route.abort();
  });
  await page.goto('http://127.0.0.1/sync/');
  await page.waitForSelector('#status');
  return { page, answers };
}

test('shows each state of an index, and rates from the totals', async () => {
  const { page } = await open();
  await expectText(page, '#health', 'Not ready');
  await expectText(
    page,
    '#indexes',
    /broken.*rebuilding.*40% · 40,000 of about 100,000 rows · 3 min left.*building.*not swapped/s,
  );
  await expectText(page, '.figures', /4\.2 s.*3 MiB.*500\/s.*last 10 min.*5\/s.*1\.5 GiB/s);
  await expectText(page, '#processes', /leader.*standby.*worker/s);
});

test("users' text stays text", async () => {
  const { page } = await open();
  for (const part of ['#causes', '#indexes', '#dead-letters']) await expectText(page, part, MARKUP);
  expect(await page.locator('img, b').count()).toBe(0);
});

test('shows an installation with no slot, leader or history', async () => {
  const nothing = { slot: null, lagBytes: null, lagSeconds: null, walHeldBytes: null, processes: [], indexes: [] };
  const { page } = await open({}, { ...troubledStatus, ...nothing }, []);
  await expectText(page, '#status', /no slot.*missing.*No leader/s);
  expect(await page.innerHTML('#status')).not.toMatch(/NaN|null|undefined/);
});

test('keeps the last figures through an outage, and recovers', async () => {
  const { page, answers } = await open();
  answers['/sync/status'] = { status: 503, json: { error: 'Cannot connect to PostgreSQL.' } };
  await expectText(page, '#causes', 'Cannot connect to PostgreSQL.');
  await expectText(page, '.stale #lag', '4.2 s');
  delete answers['/sync/status'];
  await expectText(page, '#causes', 'does not answer');
  answers['/sync/status'] = { json: { ...troubledStatus, ready: true } };
  await expectText(page, '#health', /^Ready/);
  expect(await page.locator('.stale, #causes:visible').count()).toBe(0);
});

test('follows the colour scheme, and fits a phone', async () => {
  const { page } = await open({ viewport: { width: 375, height: 700 } });
  const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor');
  const light = await background();
  await page.emulateMedia({ colorScheme: 'dark' });
  expect(await background()).not.toBe(light);
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(375);
});
