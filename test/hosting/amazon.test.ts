import { expect, inject, onTestFinished, test, vi } from 'vitest';
import { SearchClient } from '../../indexer/search/transport/client.js';
import { searchConfig } from '../../indexer/search/config.js';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { createProject } from '../support/project.js';
import { untilTestEnds } from '../support/until-test-ends.js';
import { expectRefusal } from './refusals.js';
import { signerOf } from './signature-check.js';

const REGION = 'eu-west-1';
const SECRETS = { FIRST: 'first/secret+key', SECOND: 'second/secret+key' };
const TOKEN = 'session/token+1==';
const SIGNING = {
  ELASTICSEARCH_AWS_REGION: REGION,
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
  AWS_ACCESS_KEY_ID: 'FIRST',
  AWS_SECRET_ACCESS_KEY: SECRETS.FIRST,
  AWS_SESSION_TOKEN: TOKEN,
};

/** Stands for a domain: it lets through only what is signed, and answers in Amazon's own form. */
async function startDomain() {
  const proxy = await untilTestEnds(startSearchProxy(inject('servers').opensearch));
  const signers = [];
  proxy.intercept((request, forward) => {
    signers.push(signerOf(request, REGION, SECRETS));
    if (signers.at(-1)) return forward();
    const token = request.headers['x-amz-security-token'];
    return { status: 403, body: { message: `The request signature does not match.\n\nx-amz-security-token:${token}` } };
  });
  return { ...proxy, signers };
}

function items(url) {
  return createProject({
    engine: 'opensearch',
    schema: `CREATE TABLE items (id text PRIMARY KEY, name text); INSERT INTO items VALUES ('a b/*', 'größe 😀')`,
    mappings: { items: 'table: items\nfields: [name]' },
    env: { ...SIGNING, ELASTICSEARCH_URL: url },
  });
}

test('every request of run, reindex, verify and doctor carries a valid signature', async () => {
  const domain = await startDomain();
  const project = await items(domain.url);

  for (const command of ['run --setup --once', 'reindex', 'verify', 'doctor']) await project.ok(command);

  expect(await project.documents('items')).toEqual({ 'a b/*': { name: 'größe 😀' } });
  expect(new Set(domain.signers)).toEqual(new Set(['FIRST']));
  expect(domain.requests.every(({ headers }) => headers['x-amz-security-token'] === TOKEN)).toBe(true);
});

test('credentials that have expired are fetched again', async () => {
  const domain = await startDomain();
  onTestFinished(() => vi.unstubAllEnvs());
  const setVariables = (variables) => Object.entries(variables).forEach(([name, value]) => vi.stubEnv(name, value));
  setVariables({ ...SIGNING, AWS_PROFILE: undefined, AWS_CREDENTIAL_EXPIRATION: new Date(0).toISOString() });
  const search = new SearchClient(searchConfig({ url: domain.url, awsRegion: REGION }), new AbortController().signal);
  onTestFinished(() => search.close());

  await search.json({ method: 'GET', path: [] });
  setVariables({ AWS_ACCESS_KEY_ID: 'SECOND', AWS_SECRET_ACCESS_KEY: SECRETS.SECOND });
  await search.json({ method: 'GET', path: [] });

  expect(domain.signers).toEqual(['FIRST', 'SECOND']);
});

test("a refusal keeps Amazon's own message, without the token", async () => {
  const domain = await startDomain();
  const project = await items(domain.url);
  await expectRefusal(project, { AWS_SECRET_ACCESS_KEY: 'mistyped/key' }, /403.*signature does not match/, TOKEN);
  domain.intercept(() => ({
    status: 403,
    body: { Message: 'User: indexer is not authorized to perform: es:ESHttpGet' },
  }));
  await expectRefusal(project, {}, /403.*not authorized to perform: es:ESHttpGet/, SECRETS.FIRST);
});

test.each([
  ['no credentials', { AWS_ACCESS_KEY_ID: undefined }, /no AWS credentials.*AWS_PROFILE/],
  ['a second login', { ELASTICSEARCH_API_KEY: 'a2V5' }, /ELASTICSEARCH_AWS_REGION.*Keep one/],
  ['no region', { ELASTICSEARCH_AWS_REGION: 'Ireland' }, /must be a region/],
])('%s is named', async (_, env, cause) => {
  const project = await items((await startDomain()).url);
  await expectRefusal(project, env, cause, SECRETS.FIRST);
});

test('OpenSearch Serverless is refused by name', () => {
  const url = `https://abc123.${REGION}.aoss.amazonaws.com`;
  for (const awsRegion of [REGION, undefined])
    expect(() => searchConfig({ url, awsRegion })).toThrow(/OpenSearch Serverless/);
});
