import { literal, quoted, type Queryable } from '../postgres/sql.js';
import { printable } from '../support/log.js';
import { grantReplicationSql, whyCannotReplicate } from './server-facts.js';
import { needsNewSlot, refuse, setupProblems, surveySetup, type SetupRequest } from './setup.js';
import { createSlotSql, dropSlotSql } from './slot.js';
import { grantSteps, setupSteps, type SetupInput } from './steps.js';

const PREAMBLE =
  "-- Run with psql -v ON_ERROR_STOP=1. If a lock times out, print and run this again.\nSET lock_timeout = '500ms';";

function doSql(body: string): string {
  return `DO ${literal(`BEGIN ${body} END`)};`;
}

/** Only a member of a role may give it objects. From PostgreSQL 16, its creator is a member without its rights. */
function joinRoleSql(role: string): string {
  return doSql(`IF NOT pg_has_role(${literal(role)}, 'USAGE') THEN GRANT ${quoted(role)} TO CURRENT_USER; END IF;`);
}

function letReplicateSql(role: string): string {
  const onRds = `GRANT rds_replication TO ${quoted(role)};`;
  return doSql(`IF to_regrole('rds_replication') IS NULL THEN ${grantReplicationSql(role)} ELSE ${onRds} END IF;`);
}

function block(purpose: string, sql: string): string {
  return `-- ${printable(purpose)}\n${sql}`;
}

/** The SQL that `applySetup` would run, and the grants that it could not, for an administrator who need be no superuser. */
export async function setupScript(db: Queryable, request: SetupRequest): Promise<string> {
  const input = await surveySetup(db, request);
  refuse(setupProblems(input, request));
  return (await scriptOf(input, request)) || '-- Everything is set up.';
}

/** Empty if there is nothing to do. */
export async function scriptOf(input: SetupInput, request: SetupRequest): Promise<string> {
  const { facts } = input;
  const blocks = [...setupSteps(input), ...grantSteps(input)].map(({ purpose, sql }) =>
    block(purpose, sql.includes('\n') ? `BEGIN;\n${sql}\nCOMMIT;` : sql),
  );
  if (await whyCannotReplicate(request.postgres, facts.role))
    blocks.push(block('Let aftercommit read the log', letReplicateSql(facts.role)));
  if (needsNewSlot(input)) {
    // The administrator may lack the right to replicate, which the role has by now.
    const before = [
      'SET lock_timeout = 0;',
      `SET ROLE ${quoted(facts.role)};`,
      ...(facts.slot ? [dropSlotSql(facts.slotName)] : []),
    ];
    const purpose = 'Create the slot. This waits for open transactions, and must not run inside one';
    blocks.push(block(purpose, [...before, createSlotSql(facts), 'RESET ROLE;'].join('\n')));
  }
  if (blocks.length === 0) return '';
  return [PREAMBLE, block("Join aftercommit's role, to act for it", joinRoleSql(facts.role)), ...blocks].join('\n\n');
}
