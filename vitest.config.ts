import { defineConfig } from 'vitest/config';

const timeouts = { testTimeout: 120_000, hookTimeout: 120_000 };
const withServers = { ...timeouts, globalSetup: ['test/support/global-setup.ts'] };

export default defineConfig({
  test: {
    maxWorkers: 3,
    teardownTimeout: 30_000,
    projects: [
      { test: { ...withServers, name: 'main', include: ['test/**/*.test.ts'], exclude: ['test/deploy/**'] } },
      { test: { ...withServers, name: 'newest-postgres', include: ['test/{core,mapping}/**/*.test.ts'] } },
      { test: { ...timeouts, name: 'deploy', include: ['test/deploy/**/*.test.ts'] } },
    ],
  },
});
