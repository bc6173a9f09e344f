// Keeps one set of servers up, so that repeated test runs do not each wait for the JVMs.
import { ensureServers, SERVER_NAMES, variableOf } from './ensure-servers.js';

const { urls, stop } = await ensureServers(SERVER_NAMES).catch((error: Error) => {
  console.error(error.message);
  process.exit(1);
});

for (const name of SERVER_NAMES) console.log(`export ${variableOf(name)}=${urls[name]}`);
console.error('Paste these lines into another shell. Ctrl-C stops the servers and removes their data.');

await new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
await stop();
