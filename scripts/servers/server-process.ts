import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { serverAccount } from './account.js';
import { killOnExit, removeServerFolder } from './leftovers.js';

/** A JVM on two busy cores can take minutes. */
const START_TIMEOUT_MS = 300_000;
const POLL_MS = 50;

export interface ServerSpec {
  command: string;
  args: string[];
  env?: NodeJS.ProcessEnv;
  folder: string;
  /** The quickest way to end the server that leaves nothing behind outside its folder. */
  killSignal: NodeJS.Signals;
  /** Rejects until the server takes requests. */
  probe: () => Promise<unknown>;
}

/** One server as a child process, which can be ended and started again on the same folder. */
export class ServerProcess {
  readonly logFile: string;
  private child: ChildProcess | undefined;

  constructor(private readonly spec: ServerSpec) {
    this.logFile = join(spec.folder, 'server.log');
  }

  get running(): boolean {
    return this.child !== undefined;
  }

  async start(): Promise<void> {
    if (!this.child) await this.launch();
    const deadline = Date.now() + START_TIMEOUT_MS;
    for (;;) {
      try {
        await this.spec.probe();
        return;
      } catch (cause) {
        if (this.child && Date.now() < deadline) await sleep(POLL_MS);
        else {
          await this.kill();
          const log = readFileSync(this.logFile, 'utf8').slice(-4000);
          throw new Error(`${this.spec.command} did not start:\n${log}`, { cause });
        }
      }
    }
  }

  /** Signals the server and waits, for as long as it takes, until it has exited. */
  async end(signal: NodeJS.Signals): Promise<void> {
    if (!this.child?.pid) return;
    const exited = once(this.child, 'exit');
    // Elasticsearch runs under a launcher, which cannot pass SIGKILL on.
    process.kill(signal === 'SIGKILL' ? -this.child.pid : this.child.pid, signal);
    await exited;
  }

  kill(): Promise<void> {
    return this.end(this.spec.killSignal);
  }

  async destroy(): Promise<void> {
    await this.kill();
    await removeServerFolder(this.spec.folder);
  }

  private async launch(): Promise<void> {
    const { command, args, env, folder, killSignal } = this.spec;
    const log = openSync(this.logFile, 'a');
    const child = spawn(command, args, {
      ...serverAccount,
      cwd: folder,
      env: { PATH: process.env.PATH, HOME: folder, LC_ALL: 'C', ...env },
      detached: true,
      stdio: ['ignore', log, log],
    });
    closeSync(log);
    if (child.pid !== undefined) {
      const withdraw = killOnExit(child.pid, killSignal);
      this.child = child.once('exit', () => {
        this.child = undefined;
        withdraw();
      });
    }
    await once(child, 'spawn');
  }
}
