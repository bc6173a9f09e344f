import { expect } from 'vitest';
import { until } from '../support/project.js';

export function people(rows = 100) {
  return `
    CREATE TABLE people (id int PRIMARY KEY, name text, email text, ssn text, code int NOT NULL DEFAULT 1, listed boolean NOT NULL DEFAULT true);
    INSERT INTO people SELECT i, 'Name ' || i, 'Mail' || i || '@example.com', 'ssn-' || i FROM generate_series(1, ${rows}) i;`;
}

export const LOWER_EMAIL = 'export default (person) => ({ ...person, email: person.email.toLowerCase() });';

export async function ask(run, path) {
  const response = await run.fetch(path, { method: path.startsWith('/wait') ? 'POST' : 'GET' });
  return { status: response.status, text: await response.text() };
}

/** A wait, the probe and the metric agree. Gives what the open probe says. */
export async function expectRed(run, cause) {
  const answers = [await ask(run, '/wait?timeout=60'), await ask(run, '/readyz')];
  for (const answer of answers) expect(answer).toEqual({ status: 503, text: expect.stringMatching(cause) });
  expect(await run.metric('index_broken')).toBe(1);
  return answers[1].text;
}

export async function idsOf(project, index = 'people') {
  return Object.keys(await project.documents(index))
    .map(Number)
    .sort((a, b) => a - b);
}

/** For what is due at once, so that a build without it fails soon. */
export function soon(what, probe) {
  return until(what, probe, 30_000);
}
