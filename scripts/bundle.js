// Builds what the package runs. Node takes twice as long to load 500 small modules as to load the same code in a few
// files. The files are not minified, so a stack trace has the names of the source.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { rolldown } from 'rolldown';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const DIST = join(ROOT, 'dist');

const readManifest = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
const manifest = readManifest(ROOT);

/**
 * Zod is 95 modules, of which most are translations, and loading them costs as much as all of Remuda. The bundle holds
 * the part of it that checks options. Users' schemas still run on their own copy.
 */
const INLINED = ['zod'];

/** The programs that run in another thread or process. The source gets the text of each as the constant named here. */
const PROGRAMS = [
  { name: '#pool-thread', source: 'runtime/pool/thread.ts', constant: 'POOL_THREAD_SOURCE' },
  { name: '#sqlite-thread', source: 'runtime/durable/stores/sqlite/thread.ts', constant: 'SQLITE_THREAD_SOURCE' },
  { name: '#cluster-agent', source: 'runtime/distribution/cluster/agent.ts', constant: 'CLUSTER_AGENT_SOURCE' },
];

/** The source of each file that is loaded by name. */
const entries = Object.fromEntries([
  ...Object.values(manifest.exports).flatMap(({ types, default: file }) =>
    types === undefined ? [] : [[file, types.replace('./dist/', '').replace(/d\.ts$/, 'ts')]],
  ),
  ...PROGRAMS.map(({ name, source }) => [manifest.imports[name], source]),
]);

/** A file that several entry points share is named for the folder that most of its code comes from. */
function nameOfShared({ moduleIds }) {
  const folders = moduleIds
    .filter((id) => id.startsWith(ROOT))
    .map((id) => relative(ROOT, dirname(id)).split(sep).slice(0, 2).join('-').replace('node_modules-', ''));
  const countOf = (folder) => folders.filter((each) => each === folder).length;
  return `bundle/${folders.toSorted((a, b) => countOf(b) - countOf(a))[0] || 'helpers'}-[hash].js`;
}

function noticeOf(name) {
  const folder = join(ROOT, 'node_modules', name);
  return `The bundle includes ${name} ${readManifest(folder).version}.\n\n${readFileSync(join(folder, 'LICENSE'), 'utf8')}`;
}

/** A program may be loading these files, so one that has not changed is left alone. */
function update(path, text) {
  if (existsSync(path) && readFileSync(path, 'utf8') === text) return;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

/**
 * The layers import each other's index files. If those were the entry points, the bundler would keep all that they
 * export, and the server would load keyed actors and worker pools. So each entry point only re-exports its index.
 */
const facades = {
  name: 'facades',
  resolveId: (id, importer) => (importer === undefined && id.endsWith('index.ts') ? `\0${id}` : null),
  load: (id) =>
    id.startsWith('\0') && id.endsWith('index.ts') ? `export * from ${JSON.stringify(join(ROOT, id.slice(1)))};` : null,
};

/** An application may bundle and minify the package again. These two edits let it do so with no flags. */
const rebundling = {
  name: 'rebundling',
  renderChunk: (code) =>
    code
      // An error takes its name from its class, which a minifier renames.
      .replace(/^var (\w+Error) = class (?:\w+ )?extends \w+ \{/gm, '$&\n\tstatic name = "$1";')
      // esbuild accepts that an optional peer is missing only if the failure of its import is handled.
      .replace(/\bimport\("([^"]+)"\)/g, (call, name) =>
        name in manifest.peerDependenciesMeta ? `${call}.catch((error) => Promise.reject(error))` : call,
      ),
};

const external = Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies }).filter(
  (name) => !INLINED.includes(name),
);

const common = {
  cwd: ROOT,
  external: (id) => external.some((name) => id === name || id.startsWith(`${name}/`)),
  platform: 'node',
  // An entry point loads only the modules whose exports it uses.
  treeshake: { moduleSideEffects: false },
  preserveEntrySignatures: 'strict',
  transform: { target: 'node20.19' },
  onLog: (level, log, report) => report(level === 'warn' ? 'error' : level, log),
};

/** A program as one module that imports only from Node. It is minified, because the agent goes on a command line. */
async function textOf({ name, source }) {
  const program = await rolldown({ ...common, input: source });
  const { output } = await program.generate({ minify: true, keepNames: true, comments: false });
  // Without a name of its own, each line of a stack trace would hold the whole `data:` URL.
  return `${output[0].code}\n//# sourceURL=remuda-${name.slice(1)}.js`;
}

const define = {};
for (const program of PROGRAMS) define[program.constant] = JSON.stringify(await textOf(program));

const bundle = await rolldown({
  ...common,
  input: Object.fromEntries(
    Object.entries(entries).map(([file, source]) => [file.slice('./dist/'.length, -'.js'.length), source]),
  ),
  plugins: [facades, rebundling],
  transform: { ...common.transform, define },
});
const { output } = await bundle.generate({
  chunkFileNames: nameOfShared,
  codeSplitting: { groups: [{ name: 'zod', test: /node_modules[\\/]zod/ }] },
  keepNames: true,
  minifyInternalExports: false,
  comments: false,
});

const files = new Map(output.map(({ fileName, code }) => [join(DIST, fileName), code]));
files.set(join(DIST, 'bundle/NOTICE'), INLINED.map(noticeOf).join('\n'));
for (const [path, text] of files) update(path, text);
for (const name of readdirSync(join(DIST, 'bundle'))) {
  if (!files.has(join(DIST, 'bundle', name))) rmSync(join(DIST, 'bundle', name));
}
