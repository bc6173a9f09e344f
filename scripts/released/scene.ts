// This folder records what a release stores and offers, as a fixture of test/released.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { CliProcess, Variables } from '../product/cli-process.js';
import type { ScratchDatabase } from '../product/scratch-database.js';
import type { SearchApi } from '../product/search-api.js';

/** The released formats. The scripts here record the last. */
export const FORMATS = [1, 2];
const LATEST = FORMATS.length;

export function fixturePath(name: string, format = LATEST): string {
  return join(import.meta.dirname, '..', '..', 'test', 'released', 'fixtures', String(format), name);
}

/** An empty database and folder, and the command to run on them. */
export interface Scene {
  database: ScratchDatabase;
  search: SearchApi;
  folder: string;
  prefix: string;
  spawn(args: string, variables?: Variables): CliProcess;
}

export function fixture(name: string, format = LATEST): string {
  return readFileSync(fixturePath(name, format), 'utf8');
}

export async function furnish(scene: Scene, format = LATEST): Promise<void> {
  await scene.database.sql(fixture('schema.sql', format));
  cpSync(fixturePath('mappings', format), join(scene.folder, 'mappings'), { recursive: true });
}

/** Runs what `setup --print` gave. A slot cannot be made in a transaction that has written. */
export async function runSetupScript({ database }: Scene, script: string): Promise<void> {
  const slot = script.lastIndexOf('SELECT pg_create_logical_replication_slot');
  for (const part of [script.slice(0, slot), script.slice(slot)]) await database.sql(part);
}
