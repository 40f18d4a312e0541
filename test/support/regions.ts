// Several nodes' regions in one program. Their messages and lease requests take a seeded number of turns to arrive.
import { onTestFinished } from 'vitest';
import { ActorProcess } from '../../runtime/actor/actor-process.js';
import { Region } from '../../runtime/distribution/keyed/region.js';
import { KeyAddress, KeyedCall, KeyedCast } from '../../runtime/distribution/keyed/request.js';

export function simulatedNodes(kind, random) {
  const [nodes, leases, dropped] = [new Set(), new Map(), []];
  let [joined, token] = [0, 0];
  onTestFinished(() => {
    for (const { pid } of nodes) pid.kill();
  });

  async function delay() {
    for (let turns = random.below(4); turns > 0; turns--) await new Promise(setImmediate);
  }

  async function claim(key, onLost) {
    await delay();
    if (leases.has(key)) return undefined;
    const lease = { token: ++token, onLost, release: () => delay().then(() => leases.delete(key)) };
    leases.set(key, lease);
    await delay();
    return lease;
  }

  class RegionProcess extends ActorProcess {
    #links = new Map();

    get name() {
      return 'region';
    }

    get node() {
      return this.alive ? this.label : undefined;
    }

    send(message) {
      const link = (this.#links.get(message.from) ?? Promise.resolve()).then(delay);
      this.#links.set(
        message.from,
        link.then(() => this.deliver(message)),
      );
    }
  }

  function introduce(to, { pid }) {
    to.mesh.peers.set(pid, { holders: new Map([['region', pid]]) });
    for (const wake of to.mesh.directory.waiters) wake();
  }

  async function join() {
    const name = `node-${++joined}`;
    const process = { own: (resource) => resource, disown() {} };
    const mesh = { peers: new Map(), directory: { waiters: new Set() }, carrier: { claim }, process };
    const settings = {
      type: 'test',
      definition: kind.definition,
      node: { name, mesh },
      idleTimeout: Infinity,
      stopTimeout: 5000,
      maxActors: Infinity,
      maxWaiting: Infinity,
      onCastDropped: (error) => dropped.push(error),
    };
    const ready = new Promise((resolve) => {
      const init = (self) => {
        const region = new Region(self, settings);
        self.become(region);
        resolve(region);
      };
      new RegionProcess({ label: name }, { init });
    });
    const region = await ready;
    const node = {
      mesh,
      region,
      pid: region.membership.self,
      cast: (key, name, ...args) => region.router.route(new KeyedCast(new KeyAddress(settings, key), name, args)),
      call(key, name, ...args) {
        const call = new KeyedCall(new KeyAddress(settings, key), name, args, 20_000);
        region.router.route(call);
        return call.reply;
      },
    };
    const pairs = [...nodes].flatMap((other) => [
      [other, node],
      [node, other],
    ]);
    nodes.add(node);
    await Promise.all(pairs.map(([to, from]) => delay().then(() => introduce(to, from))));
    return node;
  }

  return { join, leases, dropped };
}
