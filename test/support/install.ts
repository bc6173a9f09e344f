import { installPostgres } from '../../scripts/servers/index.js';
import { installSearch } from '../../scripts/servers/search-install.js';
import { requireCommand } from '../../scripts/servers/system-package.js';
import { findPromtool } from '../deploy/promtool.js';
import { findPgbouncer } from '../hosting/pgbouncer.js';
import { findChromium } from '../page/chromium.js';

const postgres = (version) => () => installPostgres(version);
const search = (distribution) => () => installSearch(distribution);

/** What the tests under each path start or run, beyond the shared servers. */
const NEEDS = {
  'test/page/': [findChromium],
  'test/deploy/monitoring': [findPromtool],
  'test/hosting/': [findPgbouncer, () => requireCommand('openssl'), postgres('newest')],
  'test/closed/': [postgres('newest')],
  'test/ownership/': [postgres('newest')],
  'test/servers/': [
    ...['conda-14', 'conda-17.4', 'conda-18'].map(postgres),
    search({ engine: 'elasticsearch', major: 9 }),
    search({ engine: 'opensearch', security: true }),
    () => requireCommand('openssl'),
  ],
};

/** Installs before the first test and one at a time: no download runs under a timeout, and no two wait for apt's lock. */
export default async function install(project) {
  const files = project.vitest.state.getPaths();
  for (const [path, needs] of Object.entries(NEEDS)) {
    if (files.some((file) => file.includes(path))) for (const need of needs) await need();
  }
}
