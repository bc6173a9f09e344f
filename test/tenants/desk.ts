import { expect } from 'vitest';
import { createProject } from '../support/project.js';

export const ident = (name) => `"${name.replaceAll('"', '""')}"`;
export const text = (value) => `E'${value.replaceAll('\\', '\\\\').replaceAll("'", "''")}'`;

/** A help desk's tables, with rows that name their schema. */
export function tablesOf(name, { tickets = 3 } = {}) {
  const s = ident(name);
  return `
    CREATE TYPE ${s}.state AS ENUM ('open', 'closed');
    CREATE TABLE ${s}.tickets (id int PRIMARY KEY, title text, state ${s}.state NOT NULL DEFAULT 'open', plan_id int REFERENCES public.plans);
    CREATE TABLE ${s}.comments (id int PRIMARY KEY, ticket_id int REFERENCES ${s}.tickets ON DELETE CASCADE, body text);
    INSERT INTO ${s}.tickets SELECT n, ${text(name)} || ' ' || n, 'open', 1 + n % 2 FROM generate_series(1, ${tickets}) n;
    INSERT INTO ${s}.comments VALUES (1, 1, 'in ' || ${text(name)});`;
}

export const tenant = (name, options) => `CREATE SCHEMA ${ident(name)}; ${tablesOf(name, options)}`;

/** As frameworks leave it: "public" has what all share, and a copy of the tenants' tables. */
export const SHARED = `CREATE TABLE plans (id int PRIMARY KEY, name text); INSERT INTO plans VALUES (1, 'free'), (2, 'paid'); ${tablesOf('public')}`;

export const TICKETS = `schemas: tenant_*
table: tickets
aliases: ['tickets-{tenant}']
fields:
  title:
  state:
  plan: { table: plans, pluck: name }
  comments: { table: comments, pluck: body }
`;

/** The same documents by SQL, whose names a search path would find in "public". */
export const BY_SQL = `schemas: tenant_*
table: tickets
aliases: ['tickets-{tenant}']
fields:
  title:
  state: { sql: "CASE WHEN state = 'open'::state THEN 'open' ELSE 'closed' END" }
  plan: { sql: '(SELECT name FROM plans WHERE id = plan_id)' }
  comments: { sql: 'ARRAY(SELECT body FROM comments c WHERE c.ticket_id = tickets.id ORDER BY c.id)' }
`;

export function oracleOf(names) {
  const each = names.map(
    (name) => `
      SELECT ${text(name.replace(/[\\|]/g, '\\$&'))} || '|' || t.id AS id, json_build_object('tenant', ${text(name)}, 'title', title, 'state', state, 'plan', p.name,
        'comments', ARRAY(SELECT body FROM ${ident(name)}.comments WHERE ticket_id = t.id ORDER BY id)) AS doc
      FROM ${ident(name)}.tickets t LEFT JOIN public.plans p ON p.id = plan_id`,
  );
  return each.join(' UNION ALL ') || 'SELECT 1 AS id WHERE false';
}

export function desk(names, { mapping = TICKETS, more = '', ...options } = {}) {
  const schema = [SHARED, ...names.map((name) => tenant(name)), more].join('\n');
  return createProject({ schema, mappings: { tickets: mapping }, ...options });
}

/** The aliases that tenants have, without the prefix. */
export async function aliasesOf(project) {
  const found = await project.search.request('GET', `/${project.alias('tickets')}/_alias`);
  const names = Object.values(found).flatMap(({ aliases }) => Object.keys(aliases));
  return names
    .map((name) => name.slice(project.prefix.length))
    .filter((name) => name.startsWith('tickets-tenant'))
    .sort();
}

/** The index, and each tenant's alias, hold what these tenants have. */
export async function expectTenants(project, names) {
  await project.expectIndex('tickets', oracleOf(names));
  expect(await aliasesOf(project)).toEqual(names.map((name) => `tickets-${name}`).sort());
  for (const name of names) await project.expectIndex(`tickets-${name}`, oracleOf([name]));
}

export async function answerOf(run, query = '') {
  const response = await run.fetch(`/wait?timeout=60&${query}`, { method: 'POST' });
  return { status: response.status, ...(await response.json()) };
}

export async function tenantsOf(run) {
  return (await (await run.fetch('/status')).json()).indexes[0].tenants;
}
