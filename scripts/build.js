// Compiles indexer/ to dist/. Plain JavaScript, because npm runs it while installing.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';

const root = dirname(import.meta.dirname);
const source = join(root, 'indexer');
const output = join(root, 'dist');

function compile() {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  const { status } = spawnSync(process.execPath, [tsc, '-p', 'tsconfig.build.json'], { cwd: root, stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

// A test may be reading the file.
function writeIfChanged(target, content) {
  if (existsSync(target) && content.equals(readFileSync(target))) return;
  mkdirSync(dirname(target), { recursive: true });
  writeFileSync(target, content);
}

async function bundle(options) {
  const { outputFiles } = await build({ ...options, bundle: true, absWorkingDir: root, write: false });
  for (const { path, contents } of outputFiles) writeIfChanged(path, Buffer.from(contents));
}

async function bundlePage() {
  const [page, outdir] = [source, output].map((folder) => join(folder, 'http', 'page'));
  await bundle({ entryPoints: [join(page, 'poll.js'), join(page, 'page.css')], outdir, format: 'esm' });
  writeIfChanged(join(outdir, 'page.html'), readFileSync(join(page, 'page.html')));
}

// tsc never deletes, so the output of a removed source would be packed for ever.
function removeOrphans() {
  for (const file of readdirSync(output, { recursive: true }).filter((name) => /\.(html|css|js|d\.ts)$/.test(name))) {
    const origins = [file, file.replace('client-commonjs', 'client').replace(/\.(js|d\.ts)$/, '.ts')];
    if (!origins.some((origin) => existsSync(join(source, origin)))) rmSync(join(output, file), { force: true });
  }
}

// The exports once more, for CommonJS. They lie as deep as the originals, and so find the rest of the package alike.
async function compileForCommonJs() {
  const [client, outdir] = [join(output, 'client'), join(output, 'client-commonjs')];
  const files = readdirSync(client).map((name) => join(client, name));
  // Each stays a file, so that both exports share one error class. What they take from other folders is copied in.
  const siblings = { name: 'siblings', setup: (on) => on.onResolve({ filter: /^\.\// }, () => ({ external: true })) };
  await bundle({
    entryPoints: files.filter((file) => file.endsWith('.js')),
    outdir,
    format: 'cjs',
    platform: 'node',
    define: { 'import.meta.dirname': '__dirname' },
    packages: 'external',
    plugins: [siblings],
  });
  for (const file of files.filter((name) => name.endsWith('.d.ts')))
    writeIfChanged(join(outdir, basename(file)), readFileSync(file));
  writeIfChanged(join(outdir, 'package.json'), Buffer.from('{ "type": "commonjs" }\n'));
}

async function writeSchema() {
  const { mappingSchema } = await import(pathToFileURL(join(output, 'mapping/read/json-schema.js')).href);
  writeIfChanged(join(root, 'mapping.schema.json'), Buffer.from(`${JSON.stringify(mappingSchema(), null, 2)}\n`));
}

compile();
await bundlePage();
removeOrphans();
await compileForCommonJs();
await writeSchema();
const bin = join(output, 'cli', 'main.js');
if (existsSync(bin)) chmodSync(bin, 0o755);
