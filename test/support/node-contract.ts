import { expect, test } from 'vitest';
import { signalsOn } from './nodes.js';
import { failureOf } from './peers.js';
import { eventually } from './processes.js';

/** What must hold whatever carries the packets. `start` resolves with three nodes that see each other. */
export function nodeContract(start) {
  const serveOn = (run, key) => run(($, key) => $.counter.child({ name: $[key] }).start().then(String), key);
  const record = (run) =>
    run(async ($) => {
      $.me = await $.recorder();
    });

  test("a request's id follows its call to another node", async () => {
    const [a, b] = await start();
    await serveOn(b, 'open');
    const seen = await a(async ($) => [
      await $.asRequest('r1', async () => (await $.node.resolve($.open)).call('metadata')),
      await $.open.call('metadata'),
    ]);
    expect(seen).toEqual([{ requestId: 'r1' }, {}]);
  });

  test('a name on one node takes calls, casts and messages from another, in order, and data arrives as it left', async () => {
    const [a, b] = await start();
    await serveOn(b, 'open');
    const outcome = await a(async ($) => {
      const pid = await $.node.resolve($.open);
      for (let n = 0; n < 20_000; n++) (n % 2 ? $.open : pid).send(n);
      $.open.cast('add', 1);
      const data = [
        undefined,
        -0,
        Number.NaN,
        -5n,
        new Date(1),
        Buffer.of(1),
        new Map([[{ $: 'é\ud800' }, new Set([pid])]]),
      ];
      const { isDeepStrictEqual } = process.getBuiltinModule('node:util');
      const echo = await pid.call('echo', data);
      const isSamePid = [...echo[6].values()][0].has(pid);
      const isInOrder = (await $.open.call('heard')).filter((n, index) => n === index).length;
      return [pid.node, await $.open.call('add', 2), isInOrder, isDeepStrictEqual(echo, data), isSamePid];
    });
    expect(outcome).toEqual([b.node, 3, 20_000, true, true]);
  });

  test("a call takes its trace to another node, and brings a refusal back as its request's answer", async () => {
    const [a, b] = await start();
    await serveOn(b, 'open');
    await b(($) => $.startTracing().then(() => {}));
    const outcome = await a(async ($) => {
      const [pid, tracer] = [await $.node.resolve($.open), await $.startTracing()];
      const [ours, theirs] = await tracer.startActiveSpan('caller', async (span) => [
        span.spanContext(),
        await pid.call('trace'),
      ]);
      const web = await $.httpServer({
        host: '127.0.0.1',
        port: 0,
        routes: [$.route('/', () => pid.call('decline'))],
      }).start();
      const { status, headers } = await fetch(`http://127.0.0.1:${web.port}`);
      return [ours.traceId === theirs.traceId, ours.spanId === theirs.spanId, status, headers.get('x-price')];
    });
    expect(outcome).toEqual([true, false, 409, '5']);
  });

  test('a call fails as it would on one node, and what cannot travel fails at its sender', async () => {
    const [a, b] = await start();
    await serveOn(b, 'open');
    const codes = await a(async ($) => {
      const pid = await $.node.resolve($.open);
      const attempts = [
        () => pid.call('missing'),
        () => pid.callWith({ timeout: 1 }, 'never'),
        () => pid.call('unsendable'),
        () => pid.call('echo', new URL('http://a')),
        () => pid.send('x'.repeat(9e6)),
        () => pid.call('farewell'),
        () => pid.call('add', 1),
      ];
      const outcomes = [];
      for (const attempt of attempts)
        outcomes.push(
          await Promise.resolve()
            .then(attempt)
            .catch((error) => `${error.constructor.name} ${error.code}`),
        );
      return outcomes;
    });
    expect(codes).toEqual([
      'ProcessError UNKNOWN_CALL',
      'ProcessError CALL_TIMEOUT',
      'NodeError UNENCODABLE',
      'NodeError UNENCODABLE',
      'NodeError TOO_LARGE',
      'bye',
      'ExitError EXITED',
    ]);
  });

  test('only what is exposed can be reached, and only with what its schema takes', async () => {
    const [a, b] = await start();
    for (const key of ['hidden', 'guarded']) await serveOn(b, key);
    expect(await a(async ($) => (await $.node.resolve($.guarded)).call('add', '2'))).toBe(2);
    await a(($) => [7, 'text'].map((message) => $.guarded.send(message)));
    for (const args of [['add', 'x'], ['heard']]) {
      expect(await failureOf(a(($, args) => $.guarded.call(...args), args))).toMatchObject({ code: 'REFUSED' });
    }
    expect(await failureOf(a(($) => $.hidden.call('add', 1)))).toMatchObject({ code: 'NOPROC' });
    expect(await b(($) => $.guarded.call('heard'))).toEqual(['text']);
  });

  test('a pid travels by way of a second node to a third, which can call it, link to it and see why it ends', async () => {
    const [a, b, c] = await start();
    for (const run of [b, c])
      await run(async ($) => Object.assign($, { me: await $.recorder({ name: $.inbox }) }) && null);
    await eventually(() =>
      a(($, node) => $.node.whereis($.inbox, node)?.send(0) ?? Boolean($.node.whereis($.inbox, node)), b.node),
    ).toBe(true);
    await a(async ($, node) => $.node.whereis($.inbox, node).send(await $.counter.start()), b.node);
    await eventually(() =>
      b(($, node) => Boolean($.me.mail.at(-1)?.node && $.node.whereis($.inbox, node)), c.node),
    ).toBe(true);
    await b(($, node) => $.node.whereis($.inbox, node).send($.me.mail.at(-1)), c.node);
    await eventually(() => c(($) => $.me.mail.length)).toBe(1);
    const outcome = await c(async ($) => {
      const pid = $.me.mail.pop();
      $.me.self.link(pid);
      $.me.self.monitor(pid);
      return [
        pid.node,
        await pid.call('add', 1),
        await pid.call('crash').catch(({ reason }) => reason.error.name),
        pid.alive,
      ];
    });
    expect(outcome).toEqual([a.node, 1, 'SyntaxError', false]);
    await eventually(() => signalsOn(c)).toEqual(['DOWN error', 'EXIT error']);
  });

  test('a link works in both directions, and unlink, sendExit and kill cross too', async () => {
    const [a, b] = await start();
    await b(async ($) => Object.assign($, { me: await $.recorder({ name: $.inbox }) }) && null);
    await a(async ($) => {
      const pid = await $.node.resolve($.inbox);
      const [linked, unlinked, sender] = [await $.recorder(), await $.recorder(), await $.recorder()];
      for (const { self } of [linked, unlinked]) self.link(pid);
      unlinked.self.unlink(pid);
      unlinked.self.exit();
      linked.pid.kill();
      sender.self.sendExit(pid, { kind: 'shutdown', detail: () => 'no code travels' });
    });
    await eventually(() => signalsOn(b)).toEqual(['EXIT killed', 'EXIT shutdown']);
    expect(await a(($) => [$.inbox.pid.exited, $.inbox.pid.kill()][0])).toEqual({ kind: 'killed' });
  });

  test('a group spans the nodes: members, broadcasts with an exception, leaving and ending', async () => {
    const nodes = await start();
    const [a, b, c] = nodes;
    for (const run of nodes) {
      await record(run);
      await run(($) => [['room', 1], 'private'].map((key) => $.group(key).join($.me.pid)));
    }
    const sizes = () => a(($) => [$.group(['room', 1]).size, $.group('private').size]);
    await eventually(sizes).toEqual([3, 1]);
    await a(($, node) => {
      const room = $.group(['room', 1]);
      const except = room.members().find((pid) => pid.node === node);
      $.group('private').broadcast('private');
      room.broadcast(1);
      except.send(2);
      room.broadcast('some', { except });
      room.broadcast('all');
    }, b.node);
    const mail = () => Promise.all(nodes.map((run) => run(($) => $.me.mail)));
    await eventually(mail).toEqual([['private', 1, 'some', 'all'], ['all'], ['some', 'all']]);
    await b(($) => $.group(['room', 1]).leave($.me.pid));
    await c(($) => $.me.pid.kill());
    await eventually(sizes).toEqual([1, 1]);
  });

  const usersOn = (run) =>
    run(($) =>
      $.group('lobby')
        .entries()
        .map(({ meta }) => meta.user)
        .sort(),
    );

  test('presence spans the nodes: joins, updates, a node that comes back, and one that is lost', async () => {
    const nodes = await start();
    const [a, b, c] = nodes;
    for (const run of nodes) await record(run);
    await a(($) => $.group('lobby').watchEntries($.me.pid));
    await c(($) => $.group('lobby').watch($.me.pid));
    await b(($) => $.group('lobby').join($.me.pid, { user: 'ann' }));
    await b(($) => [{ user: 7 }, { user: 'bea' }].map((meta) => $.group('lobby').update($.me.pid, meta)));
    for (const run of nodes) await eventually(() => usersOn(run)).toEqual(['bea']);
    expect(await c(($) => $.me.mail.map((change) => Object.keys(change)))).toEqual([['type', 'group', 'pid']]);
    await c(($) => $.node.pid.kill());
    await eventually(() => c(($) => $.me.mail.map(({ type }) => type))).toEqual(['join', 'leave', 'join']);
    expect(await usersOn(c)).toEqual(['bea']);
    b.signal('SIGKILL');
    await eventually(() => a(($) => $.me.mail.map(({ type, meta }) => `${type} ${meta.user}`))).toEqual([
      'join ann',
      'update bea',
      'leave bea',
    ]);
  });

  test('metadata that cannot travel, or is too large, fails at its sender and changes nothing', async () => {
    const [a, b] = await start();
    await record(a);
    const outcomes = await a(($) => {
      const lobby = $.group('lobby');
      const attempt = (method) =>
        [() => {}, 'x'.repeat(5000)].map((user) => {
          try {
            return lobby[method]($.me.pid, { user });
          } catch ({ code }) {
            return `${code} ${lobby.size}`;
          }
        });
      const joins = attempt('join');
      lobby.join($.me.pid, { user: 'ann' });
      return [...joins, ...attempt('update')];
    });
    expect(outcomes).toEqual(['UNENCODABLE 0', 'TOO_LARGE 0', 'UNENCODABLE 1', 'TOO_LARGE 1']);
    for (const run of [a, b]) await eventually(() => usersOn(run)).toEqual(['ann']);
  });

  test('a killed node gives each link and monitor one noconnection, fails calls, and takes its members and names', async () => {
    const [a, b] = await start();
    await serveOn(b, 'open');
    await b(($) => $.group(['room', 1]).join($.open.pid));
    await record(a);
    await eventually(() => a(($) => $.group(['room', 1]).size)).toBe(1);
    await a(($) => {
      $.old = $.open.pid;
      $.node.watch($.me.pid);
      $.me.self.link($.old);
      for (const _ of [1, 2]) $.me.self.monitor($.old);
      $.pending = $.old.callWith({ timeout: Infinity }, 'never').catch(({ reason }) => reason.kind);
    });
    b.signal('SIGKILL');
    expect(await a(($) => $.pending)).toBe('noconnection');
    await eventually(async () => (await signalsOn(a)).filter((signal) => !signal.startsWith('nodeup')).sort()).toEqual([
      'DOWN noconnection',
      'DOWN noconnection',
      'EXIT noconnection',
      expect.stringMatching(/^nodedown (gone|timeout)/),
    ]);
    expect(await a(($) => [$.old.alive, $.group(['room', 1]).size, $.open.pid])).toEqual([false, 0, null]);
  });

  test("a restarted node's old pids stay dead, though their processes live on under new ones", async () => {
    const [a, b] = await start();
    await serveOn(b, 'open');
    await a(async ($) => Object.assign($, { old: await $.node.resolve($.open) }) && null);
    await b(($) => $.node.pid.kill());
    const outcome = await a(async ($) => {
      const { kind } = await $.old.exited;
      const fresh = await $.node.resolve($.open);
      $.old.cast('add', 100);
      return [kind, $.old.alive, await fresh.call('add', 1), (await fresh.call('echo', $.old)).alive];
    });
    expect(outcome).toEqual(['noconnection', false, 1, false]);
  });

  test('a singleton runs on one node, is reached from all, and moves when its node stops or is killed', async () => {
    let nodes = [...(await start())];
    await Promise.all(
      nodes.map((run) => run(($) => $.app.startChild($.node.singleton($.counter.child({ name: $.leader }))))),
    );
    const placeOn = (run) =>
      run(async ($) => (await $.node.resolve($.leader, { timeout: 15_000 })).node ?? $.node.name);
    for (const signal of ['SIGTERM', 'SIGKILL']) {
      const places = await Promise.all(nodes.map(placeOn));
      const counts = await Promise.all(nodes.map((run) => run(($) => $.leader.call('add', 1))));
      expect([new Set(places).size, Math.max(...counts)]).toEqual([1, nodes.length]);
      nodes.find(({ node }) => node === places[0]).signal(signal);
      nodes = nodes.filter(({ node }) => node !== places[0]);
      for (const run of nodes) await eventually(() => placeOn(run)).not.toBe(places[0]);
    }
    expect(await placeOn(nodes[0])).toBe(nodes[0].node);
  });
}
