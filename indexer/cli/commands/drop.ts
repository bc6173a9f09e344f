import { existsSync, readdirSync } from 'node:fs';
import { createInterface } from 'node:readline/promises';
import type { Runtime } from '../../service/runtime.js';
import { readDefinitionsLeniently } from '../../mapping/read/read-definitions.js';
import { claimIndex } from '../../continuity/claim-index.js';
import type { Ownership } from '../../continuity/ownership.js';
import { forgetIndex, readIndexes } from '../../state/indexes.js';
import { hasLeader } from '../../state/presence.js';
import { Failure, UsageError } from '../../support/errors.js';
import type { Action } from '../invocation.js';
import { chosen, printLines } from '../output.js';
import { isIndexName } from '../../mapping/read/parse-definition.js';
import { catchUp } from '../lead-meanwhile.js';
import { hasAlias, listIndexOf } from '../../search/server.js';
import { openInstalled } from '../installed.js';

function requireNoFile(folder: string, name: string): void {
  if (!existsSync(folder) || readdirSync(folder).length === 0) return;
  const { definitions, problems } = readDefinitionsLeniently(folder);
  const file = definitions.find(({ index }) => index === name)?.file;
  if (file)
    throw new UsageError(
      `${file} still maps "${name}", so the next start would build it again. Remove that file first.`,
    );
  if (problems.length > 0)
    throw new UsageError(`${problems.join('\n')}\nSuch a file may still map "${name}". Correct or remove it first.`);
}

async function confirm(question: string): Promise<void> {
  if (!process.stdin.isTTY) throw new UsageError(`${question} There is no terminal to ask on, so add --yes.`);
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question(`${question} [y/N] `).finally(() => terminal.close());
  if (!/^y(es)?$/i.test(answer.trim())) throw new Failure('Nothing was dropped.');
}

/** The claim goes last, so that a command that was cut short can be given again. Gives the indexes that stay. */
async function dropRecorded(
  { embeddings, search }: Runtime,
  ownership: Ownership,
  name: string,
  keep: boolean,
): Promise<string[]> {
  const alias = ownership.alias(name);
  const kept: string[] = [];
  for (const { name: physical } of (await ownership.require(name)).claim?.indexes ?? []) {
    const found = await search.findIndex(physical);
    await search.dropIndex(listIndexOf(physical));
    if (keep && hasAlias(found, alias)) kept.push(physical);
    else if (found) await search.dropIndex(physical);
  }
  await search.dropIndex(embeddings.of(name, alias).cache.name);
  await search.dropIndex(claimIndex(alias));
  return kept;
}

export const action: Action = async (invocation) => {
  const { settings, args, flags, stop } = invocation;
  const [name = ''] = args;
  requireNoFile(settings.mappings, name);
  const { runtime, ownership } = await openInstalled(invocation);
  const { store } = runtime;
  const records = await readIndexes(store);
  const others = records.filter((record) => record.name !== name);
  const standing = isIndexName(name) ? await ownership.standing(name) : undefined;
  const isForeign = standing?.kind === 'foreign';
  // A claim without a record is what a drop that was cut short has left.
  if (isForeign || !standing?.claim) chosen(records, (record) => record.name, [name]);
  if (others.length === 0 && (await hasLeader(store)))
    throw new UsageError(`"${name}" is the only index of a "run", which would build it again. Stop that first.`);

  const alias = ownership.alias(name);
  if (!flags.yes) await confirm(flags.keep ? `Stop following "${alias}"?` : `Delete "${alias}" and all its documents?`);
  if (isForeign) {
    await forgetIndex(store, name);
    printLines(`"${alias}" is no longer followed. Another database holds that name, so nothing was deleted.`);
    return 0;
  }
  // Its claim may be missing, and only what that records is dropped.
  await ownership.update(name);
  await forgetIndex(store, name);
  // A pass that was under way may have begun another generation.
  await catchUp(runtime, stop, []);
  await forgetIndex(store, name);
  const [kept] = await dropRecorded(runtime, ownership, name, flags.keep === true);
  printLines(kept ? `"${alias}" is no longer followed. Its documents stay in ${kept}.` : `Dropped "${alias}".`);
  if (others.length === 0) printLines('No index is left, and the slot still holds WAL. Run "aftercommit teardown".');
  return 0;
};
