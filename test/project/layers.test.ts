import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/program.js';

function sourcesIn(folder) {
  const files = readdirSync(join(ROOT, folder), { recursive: true }).filter((file) => file.endsWith('.ts'));
  expect(files).not.toEqual([]);
  return files.map((file) => ({
    path: posix.join(folder, file),
    text: readFileSync(join(ROOT, folder, file), 'utf8'),
  }));
}

function importsOf({ path, text }) {
  const specifiers = [...text.matchAll(/^(?:import|export|\}) [^'\n]*from '([^']+)';$|^import '([^']+)';$/gm)];
  return specifiers.map(([, a, b]) => a ?? b).map((to) => (to[0] === '.' ? posix.join(path, '..', to) : to));
}

test.each([
  ['runtime', /^(runtime\/|node:(?!net|tls|http)|zod$|piscina$|@nats-io\/)/],
  ['transports', /^(transports\/|runtime\/|node:(?!http)|zod$)/],
  ['protocols/wire', /^(protocols\/wire\/|node:buffer$|hpack\.js\/lib\/hpack\/(huffman|static-table)\.js$)/],
  [
    'protocols/server',
    /^(protocols\/(server|common|wire)\/|transports\/|runtime\/|node:(?!net|tls|http)|(zod|mime|negotiator)$)/,
  ],
  ['protocols/client', /^(protocols\/(client|common|wire)\/|transports\/|runtime\/|node:(?!http)|zod$)/],
  ['protocols/common', /^(protocols\/(common|wire)\/|transports\/|runtime\/|node:(?!net|tls|http)|zod$)/],
  ['operations', /^(operations\/|protocols\/|transports\/|runtime\/|node:|(zod|prom-client|@opentelemetry\/api)$)/],
  ['examples', /^(examples\/|remuda(\/\w+)?$|node:|(zod|pg|ioredis|socket\.io)$)/],
])('%s imports only what lies below it', (folder, allowed) => {
  const imports = sourcesIn(folder).flatMap((source) => importsOf(source).map((to) => [source.path, to]));
  expect(imports).not.toEqual([]);
  const hostsNode = (from, to) => from.startsWith('protocols/server/adapters/') && /^node:(http|net)$/.test(to);
  const containsSockets = (from, to) => from.endsWith('/foreign-sockets.ts') && to === 'node:net';
  expect(
    imports.filter(([from, to]) => !allowed.test(to) && !hostsNode(from, to) && !containsSockets(from, to)),
  ).toEqual([]);
});

test('the wire has no clock, timer or promise', () => {
  const impure =
    /\b(setTimeout|setImmediate|setInterval|queueMicrotask|Promise|async|performance|process)\b[.( <]|Date\.now/;
  expect(
    sourcesIn('protocols/wire')
      .filter(({ text }) => impure.test(text))
      .map(({ path }) => path),
  ).toEqual([]);
});

test('nothing above a session knows the version of HTTP', () => {
  const sources = [
    'stream',
    'request',
    'body',
    'response',
    'routing',
    'rest',
    'files',
    'built-in',
    'websocket',
  ].flatMap((folder) => sourcesIn(`protocols/server/${folder}`));
  expect(sources.flatMap(importsOf).filter((to) => /http[12]/.test(to))).toEqual([]);
});
