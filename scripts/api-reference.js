// Writes the API reference from the built declarations: `node scripts/api-reference.js [folder]`.
// TypeDoc reads the types and the doc comments, and api-markdown.js lays them out.

import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { renderPages } from './api-markdown.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));

/** TypeDoc needs the compiler API of TypeScript 5 or 6, so these are installed apart from the project's TypeScript. */
const TOOLS = ['typedoc@0.28.20', 'typedoc-plugin-missing-exports@4.1.2', 'typescript@5.9.3'];
const TOOLS_FOLDER = join(ROOT, '.tmp/typedoc');

/** What each entry point is for, as the index and the head of its page say it. */
const SUMMARIES = {
  remuda: 'Processes, actors, supervisors, applications, groups and worker pools.',
  'remuda/listener': 'Listeners, sockets, TLS and the PROXY header.',
  'remuda/server': 'The HTTP and WebSocket server, with its routes, handlers and middlewares.',
  'remuda/server/testing': 'A server for the tests of your handlers.',
  'remuda/client': 'The HTTP and WebSocket client, and its pools.',
  'remuda/cluster': 'Supervised workers on one machine.',
  'remuda/nats': 'Nodes that reach each other over NATS.',
  'remuda/durable': 'Durable actors, and their stores in memory and in SQLite.',
  'remuda/postgres': 'The PostgreSQL store for durable actors.',
  'remuda/observer': 'A web page that shows the running processes.',
  'remuda/prometheus': 'Metrics for Prometheus.',
  'remuda/opentelemetry': 'Telemetry for OpenTelemetry.',
  'remuda/testing': 'Helpers for the tests of your processes.',
};

/** Returns a function that gives the path of an installed tool. */
function installTools() {
  const stamp = join(TOOLS_FOLDER, 'installed.txt');
  if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== TOOLS.join()) {
    rmSync(TOOLS_FOLDER, { recursive: true, force: true });
    mkdirSync(TOOLS_FOLDER, { recursive: true });
    const flags = ['--no-save', '--no-audit', '--no-fund', '--prefer-offline', '--prefix', TOOLS_FOLDER];
    execFileSync('npm', ['install', ...flags, ...TOOLS], { stdio: ['ignore', 2, 2] });
    writeFileSync(stamp, TOOLS.join());
  }
  return createRequire(stamp).resolve;
}

async function readDeclarations(files) {
  const resolve = installTools();
  const typedoc = await import(pathToFileURL(resolve('typedoc')));
  const tsconfig = join(TOOLS_FOLDER, 'tsconfig.json');
  const compilerOptions = { strict: true, target: 'es2023', module: 'nodenext', types: ['node'], skipLibCheck: true };
  writeFileSync(tsconfig, JSON.stringify({ compilerOptions, files }));
  const app = await typedoc.Application.bootstrapWithPlugins({
    entryPoints: files.map((file) => file.replaceAll('\\', '/')),
    tsconfig,
    // This adds the types that a signature names but no entry point exports, such as the options of a method.
    plugin: [resolve('typedoc-plugin-missing-exports')],
    excludeExternals: true,
    disableGit: true,
    disableSources: true,
    readme: 'none',
    sort: ['source-order'],
    sortEntryPoints: false,
    logLevel: 'Warn',
  });
  const project = await app.convert();
  if (project === undefined) throw new Error('TypeDoc could not read the declarations; run `npm run build` first');
  // TypeDoc prints a method of an object type as `any`, and leaves out the dots of a rest parameter. These loops mend that.
  const { ReflectionKind, ReflectionType, UnknownType } = typedoc;
  for (const parameter of project.getReflectionsByKind(ReflectionKind.Parameter)) {
    if (parameter.name === '__namedParameters') parameter.name = 'options';
    if (parameter.flags.isRest) parameter.name = `...${parameter.name}`;
  }
  for (const method of project.getReflectionsByKind(ReflectionKind.Method)) {
    if (method.parent.kindOf(ReflectionKind.TypeLiteral))
      method.type = new UnknownType(`${new ReflectionType(method)}`);
  }
  return project;
}

const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const entries = Object.entries(manifest.exports).flatMap(([path, { types }]) => {
  if (types === undefined) return [];
  const name = manifest.name + path.slice(1);
  if (!(name in SUMMARIES)) throw new Error(`${name} has no summary; add one to scripts/api-reference.js`);
  return { name, summary: SUMMARIES[name], file: join(ROOT, types) };
});

const project = await readDeclarations(entries.map(({ file }) => file));
const pages = renderPages(entries.map((entry, index) => ({ ...entry, module: project.children[index] })));

const folder = process.argv[2] ?? join(ROOT, 'docs/reference/api');
mkdirSync(folder, { recursive: true });
for (const name of readdirSync(folder)) if (/^remuda.*\.md$/.test(name)) rmSync(join(folder, name));
for (const [name, text] of pages) writeFileSync(join(folder, name), text);
