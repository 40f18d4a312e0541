import { setTimeout as sleep } from 'node:timers/promises';
import { Kvm } from '@nats-io/kv';
import { connect } from '@nats-io/transport-node';
import { expect, onTestFinished, test } from 'vitest';
import { openBucket } from '../../runtime/distribution/nats/lease-bucket.js';
import { Leases } from '../../runtime/distribution/nats/leases.js';
import { natsServer } from '../support/daemons.js';
import { failureOf } from '../support/peers.js';
import { eventually, gate } from '../support/processes.js';
import { relay } from './history/relay.js';
import { startServers } from './history/system.js';

const LEASE = 6000;
const KEY = Buffer.from('key').toString('base64url');

async function client(port, name, settings = {}) {
  const nats = await connect({ servers: `127.0.0.1:${port}`, waitOnFirstConnect: true, reconnectTimeWait: 20 });
  const leases = new Leases(nats, { namespace: 'test', lease: LEASE, replicas: 1, ...settings }, `${name}@1`);
  const [held, losses] = [[], []];
  onTestFinished(() => {
    for (const lease of held) lease?.release();
    return nats.close();
  });
  const claim = async (key = 'key') => held[held.push(await leases.claim(key, () => losses.push(key))) - 1];
  return { nats, leases, claim, losses };
}

/** `a` reaches the server through a relay, and `b` reaches it directly. */
async function start(settings?) {
  const { port } = await natsServer();
  let onWrite = () => {};
  const link = await relay(port, (data) => data.includes('PUB $KV.') && onWrite());
  const [a, b] = [await client(link.port, 'a', settings), await client(port, 'b', settings)];
  await b.claim('another');
  const kv = await new Kvm(b.nats).open('test-leases');
  /** Resolves when `a` next writes. The server gets that write, but its replies wait from then on. */
  function holdRepliesAtNextWrite() {
    const written = gate();
    onWrite = () => {
      onWrite = () => {};
      link.hold(['replies']);
      written.open();
    };
    return written;
  }
  const nextWrite = () => new Promise((resolve) => (onWrite = resolve));
  return { a, b, link, kv, holdRepliesAtNextWrite, nextWrite, entry: () => kv.get(KEY) };
}

test('a lease has one holder, passes on when it is released, and has a greater token each time', async () => {
  const { a, b } = await start();
  const tokens = [];
  for (const [holder, other] of [
    [a, b],
    [b, a],
    [a, b],
  ]) {
    const lease = await holder.claim();
    expect([await other.claim(), await holder.claim()]).toEqual([undefined, undefined]);
    lease.release();
    const again = await holder.claim();
    again.release();
    tokens.push(lease.token, again.token);
    await holder.leases.close();
  }
  expect(tokens).toEqual([...new Set(tokens)].sort((x, y) => x - y));
});

test('a renewal that was applied, but whose reply came too late, does not cost the lease', async () => {
  const { a, link, entry, holdRepliesAtNextWrite, nextWrite } = await start();
  await a.claim();
  await holdRepliesAtNextWrite();
  // The next write shows that the first has timed out.
  await nextWrite();
  const { revision } = await entry();
  link.resume();
  for (let renewal = 0; renewal < 2 && a.losses.length === 0; renewal++)
    await Promise.race([nextWrite(), sleep(LEASE)]);
  expect([a.losses, (await entry()).revision > revision]).toEqual([[], true]);
});

test('a release frees the key although a renewal is in doubt', async () => {
  const { a, link, entry, holdRepliesAtNextWrite, nextWrite } = await start();
  const lease = await a.claim();
  await holdRepliesAtNextWrite();
  lease.release();
  await nextWrite();
  link.resume();
  await a.leases.close();
  expect((await entry()).operation).toBe('DEL');
});

test('a claim that was applied, but whose reply came too late, is undone', async () => {
  const { a, link, entry, holdRepliesAtNextWrite } = await start();
  holdRepliesAtNextWrite();
  expect(await failureOf(a.claim())).toMatchObject({ name: 'TimeoutError' });
  link.resume();
  await a.leases.close();
  expect([(await entry()).operation, a.losses]).toEqual(['DEL', []]);
});

test('a holder that is cut off loses its lease before another gets it, and then leaves the key alone', async () => {
  const { a, b, link, entry } = await start({ lease: 3000 });
  await a.claim();
  link.hold();
  await eventually(() => b.claim()).toBeDefined();
  expect(a.losses).toEqual(['key']);
  link.resume();
  await a.leases.close();
  expect([a.losses, b.losses, (await entry()).string()]).toEqual([['key'], [], expect.stringMatching(/^b@1/)]);
});

test('a lease whose key was overwritten is lost once, and its renewals end', async () => {
  const { a, kv, entry } = await start();
  await a.claim();
  const revision = await kv.put(KEY, 'someone else');
  await eventually(() => a.losses).toEqual(['key']);
  await a.leases.close();
  expect([a.losses, (await entry()).revision]).toEqual([['key'], revision]);
});

test('on three servers, only one of the nodes that claim a released key at the same moment gets it', async () => {
  const servers = await startServers();
  const clients = await Promise.all(servers.map(({ port }, index) => client(port, `n${index}`, { replicas: 3 })));
  for (const { claim } of clients) await eventually(() => claim('ready').then(() => true)).toBe(true);
  const winners = [];
  for (let round = 0; round < 50; round++) {
    const leases = (await Promise.all(clients.map(({ claim }) => claim()))).filter(Boolean);
    winners.push(leases.length);
    for (const lease of leases) lease.release();
    await Promise.all(clients.map(({ leases }) => leases.close()));
  }
  expect(Math.max(...winners)).toBe(1);
});

test('on three servers, a key that expires between two claims under way goes to only one of them', async () => {
  const settings = { namespace: 'test', lease: 2000, replicas: 3 };
  const servers = await startServers();
  const clients = await Promise.all(servers.map(({ port }, index) => client(port, `n${index}`, settings)));
  await eventually(() => clients[0].claim('ready').then(() => true)).toBe(true);
  const { streamInfo } = await (await new Kvm(clients[0].nats).open('test-leases')).status();
  const leader = Number(streamInfo.cluster.leader.slice(1));
  const bucket = await openBucket(clients[leader].nats, settings);
  const revision = await bucket.write(KEY, 'old', 0, 20_000);
  await sleep(settings.lease - 400);
  // The leader checks both writes now, but cannot store them until the key has expired.
  const heal = await servers[leader].faults.cut();
  const writes = [bucket.write(KEY, 'a', 0, 20_000), bucket.write(KEY, 'b', revision, 20_000)];
  const outcomes = Promise.all(writes.map((write) => write.catch(() => undefined)));
  await sleep(800);
  heal();
  expect((await outcomes).filter(Boolean).length).toBeLessThan(2);
});
