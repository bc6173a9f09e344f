import { spawn, type ChildProcess } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

/** TEST_CLI names another build, such as an earlier release. */
export const CLI = process.env.TEST_CLI ?? join(import.meta.dirname, '..', '..', 'dist', 'cli', 'main.js');

export type Variables = Record<string, string | undefined>;

export interface Exit {
  code: number | null;
  stdout: string;
  stderr: string;
}

/** Asks until the answer is truthy. An error counts as "not yet", and is shown if the time runs out. */
export async function until<T>(
  what: string,
  probe: () => T | Promise<T>,
  timeoutMs = 100_000,
): Promise<NonNullable<T>> {
  const deadline = performance.now() + timeoutMs;
  for (let pause = 10; ; pause = Math.min(pause * 1.5, 200)) {
    let cause: unknown;
    try {
      const answer = await probe();
      if (answer) return answer;
    } catch (error) {
      cause = error;
    }
    if (performance.now() > deadline) throw new Error(`Timed out waiting for ${what}`, { cause });
    await sleep(pause);
  }
}

const running = new Set<ChildProcess>();
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));

/** The built command in a process of its own. It sees none of the caller's settings. */
export class CliProcess {
  readonly child: ChildProcess;
  readonly exited: Promise<Exit>;
  stdout = '';
  stderr = '';
  private ended = false;

  constructor(
    args: string[],
    private readonly variables: Variables,
    cwd: string,
    cli = CLI,
  ) {
    const inherited = Object.entries(process.env).filter(
      ([name]) =>
        !/^(AFTERCOMMIT_|ELASTICSEARCH_|REDIS_|EMBEDDINGS_|DATABASE_|PG|AWS_|(HTTPS|NO)_PROXY|NODE_EXTRA_CA_CERTS)/i.test(
          name,
        ),
    );
    const env = {
      ...Object.fromEntries(inherited),
      AFTERCOMMIT_PORT: '0',
      // It would mend what a test is there to find.
      AFTERCOMMIT_AUDIT_RATE: '0',
      AWS_EC2_METADATA_DISABLED: 'true',
      ...variables,
    };
    const child = (this.child = spawn(process.execPath, [cli, ...args], {
      cwd,
      env,
      stdio: ['pipe', 'pipe', 'pipe'],
    }));
    running.add(child);
    child.stdout.setEncoding('utf8').on('data', (text: string) => (this.stdout += text));
    child.stderr.setEncoding('utf8').on('data', (text: string) => (this.stderr += text));
    this.exited = new Promise((resolve) =>
      child.on('close', (code) => {
        running.delete(child);
        this.ended = true;
        resolve({ code, stdout: this.stdout, stderr: this.stderr });
      }),
    );
  }

  get alive(): boolean {
    return !this.ended;
  }

  async url(): Promise<string> {
    const address = (): string | undefined => /Listening on (http:[^"\s]+)/.exec(this.stderr)?.[1];
    await until('the endpoint', () => address() ?? this.ended);
    return address()?.replace('0.0.0.0', '127.0.0.1') ?? this.died();
  }

  /** Sends the token, if the process has one. */
  async fetch(path: string, init: RequestInit = {}): Promise<Response> {
    const token = this.variables.AFTERCOMMIT_TOKEN;
    return fetch((await this.url()) + path, { headers: token ? { authorization: `Bearer ${token}` } : {}, ...init });
  }

  async ready(timeoutMs?: number): Promise<this> {
    const isReady = async (): Promise<boolean> => {
      const response = await this.fetch('/readyz');
      if (!response.ok) throw new Error(`${await response.text()}\n${this.stderr.slice(-3000)}`);
      return (await response.text()).length > 0;
    };
    await until('/readyz', () => this.ended || isReady(), timeoutMs);
    return this.ended ? this.died() : this;
  }

  /** `POST /wait`, which must succeed. */
  async wait(query = 'timeout=90'): Promise<{ deadLetters: number }> {
    const response = await this.fetch(`/wait?${query}`, { method: 'POST' });
    if (!response.ok)
      throw new Error(`/wait gave ${response.status}: ${await response.text()}\n${this.stderr.slice(-3000)}`);
    return (await response.json()) as { deadLetters: number };
  }

  /** The sum of a metric's series whose labels contain `labels`. */
  async metric(name: string, labels = ''): Promise<number> {
    const lines = (await (await this.fetch('/metrics')).text()).split('\n');
    const series = lines.filter((line) => line.split(/[{ ]/)[0] === `aftercommit_${name}` && line.includes(labels));
    if (series.length === 0) throw new Error(`There is no metric aftercommit_${name} ${labels}`);
    return series.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
  }

  stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<Exit> {
    this.child.kill(signal);
    return this.exited;
  }

  private died(): never {
    throw new Error(`aftercommit exited with ${this.child.exitCode}:\n${this.stderr.slice(-3000)}`);
  }
}
