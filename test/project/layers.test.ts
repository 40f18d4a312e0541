// The rules of docs/internals/architecture.md. Each check is also shown a source that breaks it.
import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/program.js';

function sourcesIn(...folders) {
  return folders.flatMap((folder) => {
    const files = readdirSync(join(ROOT, folder), { recursive: true }).filter((file) => file.endsWith('.ts'));
    expect(files).not.toEqual([]);
    return files.map((file) => ({
      path: posix.join(folder, file),
      text: readFileSync(join(ROOT, folder, file), 'utf8'),
    }));
  });
}

function codeOf({ text }) {
  return text.replace(/^\s*\/\*.*?\*\/|^\s*\/\/[^\n]*/gms, '');
}

/** Every import of a source as `[from, to]`, whether of values or of types, static or dynamic. */
function importsOf(source) {
  const specifiers = codeOf(source).matchAll(/(?:^(?:import|export|\}) [^'\n]*?from |^import |\bimport\()'([^']+)'/gm);
  const resolve = (to) => (to[0] === '.' ? posix.join(source.path, '..', to).replace(/\.js$/, '.ts') : to);
  return Array.from(specifiers, ([, to]) => [source.path, resolve(to)]);
}

const ABOVE_RUNTIME = ['transports', 'protocols', 'operations'];
const RUNTIME = 'runtime/(index|internal)\\.ts$';

test.each([
  ['runtime', 'runtime/|node:(?!net|tls|http)|zod$|piscina$|pg$|@nats-io/'],
  ['transports', `transports/|${RUNTIME}|node:(?!http)|zod$`],
  ['protocols/wire', 'protocols/wire/|node:buffer$|hpack\\.js/lib/hpack/(huffman|static-table)\\.js$'],
  ['protocols/server', `protocols/(server|common|wire)/|transports/|${RUNTIME}|node:(?!net|tls|http)|zod$|mime/`],
  ['protocols/client', `protocols/(client|common|wire)/|transports/|${RUNTIME}|node:(?!http)|zod$`],
  ['protocols/common', `protocols/(common|wire)/|transports/|${RUNTIME}|node:(?!net|tls|http)|zod$`],
  ['operations', `operations/|protocols/|transports/|${RUNTIME}|node:|(zod|prom-client|@opentelemetry/api)$`],
  ['examples', 'examples/|remuda(/\\w+)?$|node:|(zod|pg|ioredis|socket\\.io)$'],
])('%s imports only what lies below it', (folder, pattern) => {
  const imports = sourcesIn(folder).flatMap(importsOf);
  const allowed = new RegExp(`^(${pattern})`);
  const hostsNode = (from, to) => from.startsWith('protocols/server/adapters/') && /^node:(http|net)$/.test(to);
  const holdsSockets = (from, to) => /\/(foreign-sockets|cluster\/descriptors)\.ts$/.test(from) && to === 'node:net';
  const testsServer = (from, to) => from.startsWith('protocols/server/testing/') && to.startsWith('protocols/client/');
  expect(imports).not.toEqual([]);
  expect(
    imports.filter(
      ([from, to]) => !allowed.test(to) && !testsServer(from, to) && !hostsNode(from, to) && !holdsSockets(from, to),
    ),
  ).toEqual([]);
});

test.each([
  [
    'protocols/server',
    [
      'index.ts testing',
      'http-server.ts',
      'options.ts',
      'adapters',
      'handlers',
      'middleware',
      'routing',
      'connection',
      'request',
      'stream',
    ],
  ],
  [
    'transports',
    [
      'index.ts',
      'listener',
      'socket',
      'tls',
      'proxy',
      'tcp.ts',
      'keep-alive.ts',
      'transport.ts',
      'address-set.ts',
      'address.ts',
      'errors.ts',
    ],
  ],
  [
    'runtime',
    [
      'index.ts internal.ts cluster',
      'durable',
      'distribution',
      'schema',
      'application supervisor actor groups pool inspection testing',
      'process errors.ts events.ts logger.ts builtins.ts log-metadata.ts options.ts',
    ],
  ],
])('within %s, imports point down the list', (folder, levels) => {
  const entryOf = (path) => path.slice(folder.length + 1).split('/')[0];
  const levelOf = (path) => levels.findIndex((level) => level.split(' ').includes(entryOf(path)));
  const sources = sourcesIn(folder);
  const inside = sources.flatMap(importsOf).filter(([, to]) => to.startsWith(`${folder}/`));
  expect(sources.map(({ path }) => path).filter((path) => levelOf(path) === -1)).toEqual([]);
  expect(inside.filter(([from, to]) => levelOf(to) < levelOf(from))).toEqual([]);
});

/** One circle of imports among `sources`, as the files on it, if there is any. */
function circleAmong(sources) {
  const imports = new Map(sources.map((source) => [source.path, importsOf(source).map(([, to]) => to)]));
  const cleared = new Set();
  function visit(path, trail) {
    if (trail.includes(path)) return trail.slice(trail.indexOf(path));
    if (cleared.has(path)) return undefined;
    for (const next of imports.get(path) ?? []) {
      const circle = visit(next, [...trail, path]);
      if (circle !== undefined) return circle;
    }
    cleared.add(path);
    return undefined;
  }
  return sources.map(({ path }) => visit(path, [])).find(Boolean);
}

test('no import goes in a circle, not even one of types', () => {
  const sources = sourcesIn('runtime', ...ABOVE_RUNTIME);
  expect(circleAmong(sources)).toBeUndefined();
  const broken = { path: 'runtime/process/mailbox.ts', text: "import type {\n  Process,\n} from './process.js';" };
  expect(circleAmong([...sources, broken])).toContain(broken.path);
});

function matching(pattern, sources) {
  return sources.filter((source) => pattern.test(codeOf(source))).map(({ path }) => path);
}

test('the layers above the runtime touch no mailbox and no link', () => {
  const inside = /\.(mailbox\??\.\w|links\b|onStart\b|resources\b)/;
  expect(matching(inside, sourcesIn(...ABOVE_RUNTIME))).toEqual([]);
  expect(matching(inside, sourcesIn('runtime/process'))).toContain('runtime/process/base-process.ts');
});

test('the wire has no clock, timer or promise', () => {
  const impure =
    /\b(setTimeout|setImmediate|setInterval|queueMicrotask|Promise|async|performance|process)\b[.( <]|Date\.now/;
  expect(matching(impure, sourcesIn('protocols/wire'))).toEqual([]);
  expect(matching(impure, sourcesIn('transports'))).not.toEqual([]);
});

test("outside a connection's folder, only the check of an upgrade depends on the version of HTTP", () => {
  // A version is told by its name, by ALPN, or by the machine that is imported. The limits on syntax hold in both.
  const knowsVersion = /['"`](HTTP\/[12]|h2c?['"`]|http\/1)|\.version\??\.|\/http[12]\/(?!limits)/;
  const folders = ['handlers', 'middleware', 'routing', 'request', 'stream'].map((name) => `protocols/server/${name}`);
  expect(matching(knowsVersion, sourcesIn(...folders))).toEqual(['protocols/server/request/upgrade.ts']);
});
