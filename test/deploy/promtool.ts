import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { cached } from '../../scripts/servers/cache.js';
import { findOnPath, run } from '../../scripts/servers/command.js';
import { aptGet, installLine, mayInstall } from '../../scripts/servers/system-package.js';

export const promtoolInstallLine = installLine({ apt: 'prometheus', brew: 'prometheus' });

/** The path of promtool, or undefined where it is missing and may not be fetched. */
export async function findPromtool() {
  const installed = findOnPath('promtool');
  if (installed || !mayInstall) return installed;
  // Unpacked, not installed: installing the package would start a Prometheus server.
  const folder = await cached('promtool', async (scratch) => {
    // Newer releases of Debian have it in a package of its own.
    await aptGet(['download', 'promtool'], scratch).catch(() => aptGet(['download', 'prometheus'], scratch));
    const [archive] = await readdir(scratch);
    await run('dpkg-deb', ['--extract', archive, 'unpacked'], { cwd: scratch });
    return join(scratch, 'unpacked/usr/bin');
  });
  return join(folder, 'promtool');
}
