import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { processTree, supervisor } from 'remuda';
import { httpServer, route } from 'remuda/server';
import { expect, test } from 'vitest';
import { eventually, gate, settled } from '../../support/processes.js';
import { ask, head, rawClient } from '../../support/raw-client.js';
import { hello, LOOPBACK, serve } from '../../support/servers.js';

const flatten = (nodes) => nodes.flatMap((node) => [node, ...flatten(node.children)]);
const openHandles = () => process.getActiveResourcesInfo().filter((kind) => kind.startsWith('TCP')).length;

test('the live tree is the one that the docs draw', async () => {
  const [begun, release] = [gate(), gate()];
  const server = await serve(() => begun.open() ?? release, { id: 'listener' });
  (await rawClient(server)).send(head('GET /'));
  await begun;
  const drawing = /## The tree\s+```\n(.*?)```/s.exec(
    readFileSync(new URL('../../../docs/guides/listeners/listeners.md', import.meta.url), 'utf8'),
  )[1];
  const documented = [...drawing.matchAll(/^([^a-z\n]*)([a-z-]+)/gm)].map(([, indent, label]) => [
    indent.length / 3,
    label,
  ]);
  const live = (nodes, depth) => nodes.flatMap(({ label, children }) => [[depth, label], ...live(children, depth + 1)]);
  expect(live(processTree(server.pid), 0)).toEqual(documented);
  release.open();
});

test('under load, each random kill has the effect that the tree implies, and nothing is left over', async () => {
  const handlesBefore = openHandles();
  const held = new Map();
  const hold = async (req, self) => {
    held.set(req.qs, self.pid);
    req.reply(200, await self.receive());
  };
  const web = httpServer({
    ...LOOPBACK,
    id: 'listener',
    numAcceptors: 2,
    numConnsSups: 2,
    routes: [route('/', hello), route('/hold', hold)],
  });
  const root = await supervisor({ maxRestarts: Infinity, children: [web] }).start();
  const outcome = (request) =>
    ask(web, request, 'connection: close').then(
      ({ status }) => status,
      () => 'cut',
    );

  let loaded = true;
  const load = Array.from({ length: 4 }, async () => {
    const seen = new Set();
    for (let sent = 0; loaded && sent < 2000; sent++) seen.add(await outcome('GET /'));
    return [...seen];
  });

  const kinds = [
    'listener',
    'connection-supervisors',
    'connection-supervisor',
    'connection',
    'request',
    'acceptors',
    'acceptor',
  ];
  const kills = fc.sample(fc.tuple(fc.constantFrom(...kinds), fc.nat()), 60);
  for (const [round, [kind, choice]] of kills.entries()) {
    const names = [0, 1, 2, 3].map((n) => `${round}.${n}`);
    const outcomes = names.map((name) => outcome(`GET /hold?${name}`));
    await eventually(() => names.every((name) => held.has(name))).toBe(true);
    const requests = names.map((name) => held.get(name));

    const isHeld = (node) => flatten([node]).some(({ pid }) => requests.includes(pid));
    const candidates = flatten(processTree(web.pid)).filter(
      (node) => node.label.replace(/-\d$/, '') === kind && (!['connection', 'request'].includes(kind) || isHeld(node)),
    );
    const victim = candidates[choice % candidates.length];
    const doomed = flatten([victim]).map(({ pid }) => pid);
    victim.pid.kill();
    await settled();

    // Only what was under the victim ends. A connection supervisor that loses its parent still stops its connections in
    // order, so their requests finish; one that is killed takes them along; a request that alone is killed gets a 500.
    const fate = { request: 500, connection: 'cut', 'connection-supervisor': 'cut' }[kind] ?? 200;
    const expected = requests.map((pid) => (doomed.includes(pid) ? fate : 200));
    for (const pid of requests) pid.send('released');
    expect([round, kind, await Promise.all(outcomes)]).toEqual([round, kind, expected]);
    await Promise.all(doomed.map((pid) => pid.exited));
    await eventually(() => web.acceptors().length).toBe(2);
    await eventually(() => outcome('GET /')).toBe(200);
    // So many kills so fast would rightly make a supervisor give up, so each count begins afresh now and then.
    if (round % 5 === 4) {
      const below = flatten(processTree(web.pid)).map(({ pid }) => pid.exited);
      web.pid.kill();
      await Promise.all(below);
      await eventually(() => web.acceptors().length).toBe(2);
      await settled();
    }
  }

  loaded = false;
  expect((await Promise.all(load)).flat().filter((each) => each !== 200 && each !== 'cut')).toEqual([]);
  await web.waitForConnections('==', 0);
  expect(flatten(processTree(web.pid))).toHaveLength(7);
  await root.stop();
  await eventually(openHandles).toBeLessThanOrEqual(handlesBefore);
});
