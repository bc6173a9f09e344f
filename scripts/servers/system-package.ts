import { isRoot } from './account.js';
import { findOnPath, run } from './command.js';

export interface SystemPackage {
  apt: string;
  brew: string;
}

export const mayInstall = isRoot && findOnPath('apt-get') !== undefined;

export function installLine({ apt, brew }: SystemPackage): string {
  return process.platform === 'darwin' ? `brew install ${brew}` : `sudo apt-get install -y ${apt}`;
}

export async function aptGet(args: string[], cwd?: string): Promise<void> {
  const options = { cwd, env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' } };
  const attempt = () => run('apt-get', ['-y', '-o', 'DPkg::Lock::Timeout=300', ...args], options);
  try {
    await attempt();
  } catch {
    // A new machine has no package lists, an old one has stale ones.
    await run('apt-get', ['update'], options);
    await attempt();
  }
}

async function install(name: string): Promise<void> {
  console.error(`Installing ${name}`);
  await aptGet(['install', '--no-install-recommends', name]);
}

// Servers start side by side, but apt takes one caller at a time.
let lastInstall: Promise<unknown> = Promise.resolve();

/** What `find` finds, after installing the package if need be; without the right to, the error says how. */
export async function requirePackage<T>(source: SystemPackage, find: () => T | undefined): Promise<T> {
  if (find() === undefined && mayInstall) {
    const installed = lastInstall.then(() => (find() === undefined ? install(source.apt) : undefined));
    lastInstall = installed.catch(() => undefined);
    await installed;
  }
  const found = find();
  if (found === undefined) throw new Error(`A system package is missing. Install it with: ${installLine(source)}`);
  return found;
}

export function requireCommand(name: string, source: SystemPackage = { apt: name, brew: name }): Promise<string> {
  return requirePackage(source, () => findOnPath(name));
}
