import { execFileSync } from 'node:child_process';
import { run } from './command.js';

export const isRoot = process.getuid?.() === 0;

const idOfNobody = (flag: string) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));

/** Spawn options for a server: PostgreSQL and the search servers refuse to run as root. */
export const serverAccount = isRoot ? { uid: idOfNobody('-u'), gid: idOfNobody('-g') } : undefined;

export async function giveToServerAccount(path: string): Promise<void> {
  if (serverAccount) await run('chown', ['-R', `${serverAccount.uid}:${serverAccount.gid}`, path]);
}
