import { once } from 'node:events';
import { copyFileSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { transformWithOxc } from 'vite';
import { expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { httpClient } from '../support/client.js';
import { tempFile } from '../support/files.js';
import { samples } from '../support/manual.js';
import { listening, node, ROOT } from '../support/program.js';
import { head, rawClient } from '../support/raw-client.js';

/** The real SDK, with a transport that prints each envelope's items. It takes a while, so that an unflushed event is lost. */
const mocked = (options) => `
  import * as real from 'real-sentry';
  export * from 'real-sentry';
  const print = async ({ body }) => {
    await new Promise((resolve) => setTimeout(resolve, 50).unref());
    console.log(Buffer.from(body).toString());
    return {};
  };
  const transport = (options) => real.createTransport({ ...options, bufferSize: 1000 }, print);
  export const init = (given) =>
    real.init({ ...given, ...${JSON.stringify(options)}, dsn: 'http://key@127.0.0.1/1', spotlight: false, transport });`;

async function service(options = {}, env = {}) {
  const app = tempFile('app');
  const modules = join(app, 'node_modules');
  mkdirSync(join(modules, '@sentry/node'), { recursive: true });
  symlinkSync(ROOT, join(modules, 'remuda'));
  symlinkSync(join(ROOT, 'node_modules/@sentry/node'), join(modules, 'real-sentry'));
  writeFileSync(join(modules, '@sentry/node/package.json'), '{ "type": "module", "exports": "./index.js" }');
  writeFileSync(join(modules, '@sentry/node/index.js'), mocked(options));
  writeFileSync(join(app, 'package.json'), '{ "type": "module" }');
  writeFileSync(join(app, 'sentry.js'), (await transformWithOxc(samples().sentry, 'sentry.ts')).code);
  copyFileSync(join(ROOT, 'test/fixtures/error-tracking.js'), join(app, 'main.js'));
  return listening(node(['main.js'], { cwd: app, env }));
}

const itemsIn = (stdout) => stdout.match(/^\{.*/gm).map((line) => JSON.parse(line));
const eventsIn = (stdout) => itemsIn(stdout).filter((item) => item.exception);
const messageOf = (event) => event.exception.values.at(-1).value;

const KINDS = 'sync rejection timer stray task unlinked linked actor caught loop after late init info'.split(' ');

test.each([
  ['alone', {}, {}],
  ['beside serverSpans', { enableOpenTelemetrySetup: true, tracesSampleRate: 1 }, { SPANS: '1' }],
])('the recipe, %s, reports each crash once with its own request and user', async (_name, options, env) => {
  const server = await service(options, env);
  const pathsOf = (user) => [...KINDS, 'refused'].map((kind) => `/${kind}/${user}-${kind}`);
  const h2 = httpClient(server, 'HTTP/2');
  const pipelined = await rawClient(server);
  pipelined.send(
    pathsOf('piped')
      .map((path) => head(`GET ${path}`))
      .join('') + head('GET /durable/d', 'connection: close'),
  );
  const ws = new WebSocket(`ws://127.0.0.1:${server.port}/websocket/ws`).on('open', () => ws.send('hello'));
  await Promise.all([
    ...pathsOf('h1').map((path) => httpClient(server).ask(`GET ${path}`)),
    ...pathsOf('h2').map((path) => h2.ask(`GET ${path}`)),
    pipelined.readToEnd(),
    once(ws, 'close'),
  ]);
  await server.printed(/"value":"set aside"/);
  await server.printed(/"value":"\/late\/piped/);
  for (const user of ['a', 'b']) await h2.ask(`GET /same/${user}`);
  const passedOn = (await h2.ask('GET /relay/a')).body;
  h2.close();
  server.child.kill('SIGTERM');
  const { code, stdout } = await server.exited;

  const events = eventsIn(stdout);
  const seen = events.map(
    (event) => `${messageOf(event)} ${event.request?.url.replace(/^.*?\/\/[^/]*/, '')} ${event.user?.id}`,
  );
  const paths = [...['h1', 'h2', 'piped'].flatMap(pathsOf), '/websocket/ws'].filter(
    (path) => !path.includes('refused'),
  );
  const expected = paths.map((path) => `${path} ${path} ${path.startsWith('/init') ? undefined : path.split('/')[2]}`);
  expect(seen.sort()).toEqual(
    [...expected, 'same /same/a a', 'same /same/b b', 'set aside undefined undefined'].sort(),
  );
  expect(code).toBe(0);
  const sync = events.find((event) => messageOf(event) === '/sync/piped-sync');
  expect(JSON.stringify(sync.breadcrumbs)).not.toMatch(/h[12]-/);
  if (!env.SPANS) return;
  const spans = itemsIn(stdout).flatMap((item) => item.items ?? []);
  expect(passedOn).toContain(spans.find((span) => span.name === 'GET /relay/:user').trace_id);
  expect(spans.filter((span) => span.trace_id === sync.contexts.trace.trace_id)).toMatchObject([
    { name: 'GET /sync/:user' },
  ]);
});

test.each(['throw', 'reject'])('an unowned %s is reported after a contained one, and ends the program', async (how) => {
  const server = await service();
  await httpClient(server).ask('GET /timer/a');
  server.child.stdin.write(how);
  const { code, stdout } = await server.exited;
  expect(eventsIn(stdout).map((event) => [messageOf(event), event.level, event.user?.id])).toEqual([
    ['/timer/a', 'error', 'a'],
    ['unowned', 'fatal', undefined],
  ]);
  expect(code).toBe(1);
});
