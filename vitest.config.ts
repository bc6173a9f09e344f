import { defineConfig } from 'vitest/config';

const timeouts = { testTimeout: 120_000, hookTimeout: 120_000 };
const install = 'test/support/install.ts';
const withServers = { ...timeouts, globalSetup: [install, 'test/support/global-setup.ts'] };
/** These start several JVMs each. */
const patient = { testTimeout: 400_000, hookTimeout: 400_000 };

/** These need no server. They are in `main` or `deploy` too. */
const UNIT = [
  'architecture',
  'client/transport',
  'core/{bulk-lines,cut-sources}',
  'cost/row-memory',
  'deploy/{kubernetes,names}',
  'faults/lone-failures',
  'mapping/{files,json-schema}',
  'rebuild/decide',
  'shaping/{exact-json,own-pooling}',
];

/** Each takes about a minute or more. With them, `npm test` would not fit in 20 minutes on two slow cores. */
const LONG = [
  'clock/{ticks,with-the-rest}',
  'closed/{dead-letters,missing-files,swaps}',
  'cost/{bursts,checks,partitions,rewinds}',
  'faults/{flip-back,soak}',
  'ids/{failing,following}',
  'on-call/{audit,explain,in-place}',
  'onboarding/take-over',
  'ownership/{application,copies,deploys,search-cluster,templates,users-indexes}',
  'rebuild/strays',
  'schema/key-types',
  'sql/narrow',
  'tenants/{migrations,with-the-rest}',
];

const files = (names: string[]): string[] => names.map((name) => `test/${name}.test.ts`);

export default defineConfig({
  test: {
    maxWorkers: 3,
    teardownTimeout: 30_000,
    projects: [
      { test: { ...timeouts, name: 'unit', include: files(UNIT) } },
      {
        test: {
          ...withServers,
          name: 'main',
          include: ['test/**/*.test.ts'],
          exclude: ['test/{deploy,hosting,install,servers}/**', ...files(LONG)],
        },
      },
      { test: { ...withServers, name: 'long', include: files(LONG) } },
      {
        test: {
          ...withServers,
          name: 'newest-postgres',
          include: ['test/{core,mapping}/**/*.test.ts', ...files(['events/left-in-log'])],
        },
      },
      { test: { ...timeouts, name: 'deploy', include: ['test/deploy/**/*.test.ts'], globalSetup: [install] } },
      { test: { ...withServers, name: 'hosting', include: ['test/hosting/**/*.test.ts'] } },
      { test: { ...timeouts, name: 'install', include: ['test/install/**/*.test.ts'] } },
      { test: { ...withServers, ...patient, name: 'servers', include: ['test/servers/**/*.test.ts'] } },
    ],
  },
});
