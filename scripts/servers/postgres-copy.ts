import { copyFile, mkdir, readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type pg from 'pg';
import { giveToServerAccount } from './account.js';

async function copyTree(from: string, to: string, skip: string[] = []): Promise<void> {
  await mkdir(to, { recursive: true, mode: 0o700 });
  for (const entry of await readdir(from, { withFileTypes: true })) {
    if (skip.includes(entry.name)) continue;
    const copy = entry.isDirectory() ? copyTree : copyFile;
    await copy(join(from, entry.name), join(to, entry.name)).catch((error: NodeJS.ErrnoException) => {
      // A running server deletes files as it goes; replaying the log makes up for them.
      if (error.code !== 'ENOENT') throw error;
    });
  }
}

/** Copies the data folder of a stopped server, replication slots included. */
export async function copyCold(from: string, to: string): Promise<void> {
  await copyTree(from, to);
  await giveToServerAccount(to);
}

/** What `pg_basebackup` does, which the embedded builds do not ship. Like it, this leaves the slots behind. */
export async function copyForStandby(primary: pg.Client, from: string, to: string): Promise<void> {
  const version = await primary.query<{ server_version_num: string }>('SHOW server_version_num');
  const [begin, finish] =
    Number(version.rows[0]?.server_version_num) >= 150_000
      ? [`pg_backup_start('standby', true)`, 'pg_backup_stop(false)']
      : [`pg_start_backup('standby', true, false)`, 'pg_stop_backup(false, false)'];

  // Keeps the log from being recycled before it is copied.
  await primary.query(`SELECT pg_create_physical_replication_slot('copy_' || pg_backend_pid(), true, true)`);
  await primary.query(`SELECT ${begin}`);
  await copyTree(from, to, ['postmaster.pid', 'postmaster.opts', 'pg_replslot', 'pg_wal']);
  const { rows } = await primary.query<{ labelfile: string }>(`SELECT labelfile FROM ${finish}`);
  await copyTree(join(from, 'pg_wal'), join(to, 'pg_wal'));

  await mkdir(join(to, 'pg_replslot'));
  await writeFile(join(to, 'backup_label'), rows[0]?.labelfile ?? '');
  await writeFile(join(to, 'standby.signal'), '');
  await giveToServerAccount(to);
}
