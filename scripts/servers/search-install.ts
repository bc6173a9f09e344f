import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { cached } from './cache.js';
import { run } from './command.js';
import type { Java } from './java.js';
import { requireCommand } from './system-package.js';

export type Engine = 'elasticsearch' | 'opensearch';

const ELASTICSEARCH = '8.19.21';
const OPENSEARCH = '3.6.0';
const OPENSEARCH_BEFORE_JAVA_21 = '2.19.6';
const MAVEN_COPY = 'org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy';

// Two Mavens that fill one local repository at once can corrupt it.
let lastDownload: Promise<unknown> = Promise.resolve();

async function unpackArtifact(artifact: string, scratch: string, target: string, java: Java): Promise<void> {
  const mvn = await requireCommand('mvn', { apt: 'maven', brew: 'maven' });
  const unzip = await requireCommand('unzip');
  const folder = join(scratch, artifact.replaceAll(':', '-'));
  const args = ['-B', '-q', MAVEN_COPY, `-Dartifact=${artifact}:zip`, `-DoutputDirectory=${folder}`];
  // Maven keeps the machine's default Java where there is one: that is whose trust store has been set up.
  const env = { ...process.env, PATH: `${process.env.PATH}:${join(java.home, 'bin')}` };
  const download = lastDownload.then(() => run(mvn, args, { cwd: scratch, env }));
  lastDownload = download.catch(() => undefined);
  await download;
  for (const zip of await readdir(folder)) await run(unzip, ['-q', join(folder, zip), '-d', target]);
}

function chooseVersion(engine: Engine, java: Java): string {
  if (engine === 'elasticsearch') return ELASTICSEARCH;
  if (java.major >= 21) return OPENSEARCH;
  console.error(`OpenSearch ${OPENSEARCH} needs Java 21; using ${OPENSEARCH_BEFORE_JAVA_21} on Java ${java.major}`);
  return OPENSEARCH_BEFORE_JAVA_21;
}

/** The engine's integration-test distribution: the real server, with few of its modules. */
export async function installSearch(engine: Engine, java: Java, knn: boolean) {
  const version = chooseVersion(engine, java);
  const home = await cached(`${engine}-${version}${knn ? '-knn' : ''}`, async (scratch) => {
    await unpackArtifact(`org.${engine}.distribution.integ-test-zip:${engine}:${version}`, scratch, scratch, java);
    const unpacked = join(scratch, `${engine}-${version}`);
    if (knn) {
      const plugin = join(unpacked, 'plugins', 'opensearch-knn');
      await unpackArtifact(`org.opensearch.plugin:opensearch-knn:${version}.0`, scratch, plugin, java);
    }
    return unpacked;
  });
  return { home, version };
}
