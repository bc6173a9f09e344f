import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { tasks } from '../events/tasks.js';
import { createProject, openProject, until } from '../support/project.js';

/** The default port, on an address of this file's own. */
const HOST = `127.${randomInt(1, 255)}.${randomInt(1, 255)}.${randomInt(1, 255)}`;
const env = { AFTERCOMMIT_HOST: HOST, AFTERCOMMIT_PORT: '' };
const GUARDED = ['GET /status', 'GET /status/history', 'GET /events', 'GET /', 'POST /wait', 'POST /embed'];
let project, run;

beforeAll(async () => {
  project = await openProject(tasks({ env }));
  run = await project.start();
});
afterAll(() => project.close());

async function statusOf(process, route, headers) {
  const [method, path] = route.split(' ');
  const [response] = await once(http.request((await process.url()) + path, { method, headers }).end(), 'response');
  return response.destroy().statusCode;
}

const goesOn = (process, text) =>
  until(`${text}`, () => text.test(process.stderr) || !process.alive || /Going on|Following/.test(process.stderr));

test.each([
  { host: 'shop.example:9464' },
  { host: 'localhost.shop.example' },
  { host: '127.0.0.1.shop.example' },
  { origin: 'https://shop.example' },
  { origin: 'http://localhost.shop.example' },
  { origin: 'null' },
  { 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'image' },
])('a request with %o gets only the probes', async (headers) => {
  for (const route of GUARDED) expect([route, await statusOf(run, route, headers)]).toEqual([route, 403]);
  expect(await statusOf(run, 'GET /healthz', headers)).toBe(200);
});

test.each([
  { host: 'LOCALHOST:8000' },
  { host: '127.0.0.2' },
  { host: '[::1]:9464', origin: 'http://[::1]:9464' },
  { origin: 'http://localhost:3000', 'sec-fetch-site': 'cross-site' },
  { 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'document' },
])('a request with %o is answered', async (headers) => {
  expect(await statusOf(run, 'GET /status', headers)).toBe(200);
});

test('with the token, any host and origin will do', async () => {
  const standby = await project.start('run', { AFTERCOMMIT_PORT: '0', AFTERCOMMIT_TOKEN: 'secret' });
  const headers = { host: 'shop.example', origin: 'https://shop.example' };
  expect(await statusOf(standby, 'GET /status', headers)).toBe(401);
  expect(await statusOf(standby, 'GET /status', { ...headers, authorization: 'Bearer secret' })).toBe(200);
  await standby.stop();
});

test('a standby starts without the port, and takes it when it is free', async () => {
  const standby = project.spawn('run');
  await until('the standby', () => /as a standby/.test(standby.stderr) || !standby.alive);
  await run.stop();
  run = await standby.ready();
  expect(await run.url()).toBe(`http://${HOST}:9464`);
});

test('another installation exits 2, and a patient one waits for the port', async () => {
  const other = await createProject(tasks({ env }));
  const cause = /in use by another installation.*AFTERCOMMIT_PORT/;
  const refused = other.spawn('run --setup');
  await goesOn(refused, cause);
  expect(refused.stderr).toMatch(cause);
  expect((await refused.exited).code).toBe(2);

  const patient = other.spawn('run --setup --patient');
  await goesOn(patient, cause);
  expect([patient.alive, patient.stderr]).toEqual([true, expect.stringMatching(cause)]);
  await run.stop();
  await patient.ready();
  expect(await (await patient.fetch('/status')).json()).toMatchObject({ database: other.database.name });
});

test('so does one that finds another program there', async () => {
  const server = http.createServer((_, response) => response.end('ok'));
  await once(server.listen(9464, HOST), 'listening');
  onTestFinished(() => void server.close());
  expect(await project.cli('run')).toMatchObject({ code: 2, stderr: expect.stringContaining('already in use') });
});
