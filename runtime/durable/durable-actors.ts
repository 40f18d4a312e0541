import { z } from 'zod';
import { ActorProcess, type Behaviour } from '../actor/actor-process.js';
import { RegionHandle } from '../distribution/keyed/region-handle.js';
import type { KeyedSettings } from '../distribution/keyed/settings.js';
import { OptionsError } from '../errors.js';
import { decodeKey, encodeKey } from '../groups/key.js';
import { parseOptions } from '../options.js';
import { ignore } from '../process/wait.js';
import { type ChildSpec, childRules, DEFAULT_SHUTDOWN, specOf } from '../supervisor/child.js';
import { ChildHandle } from '../supervisor/child-handle.js';
import { supervisorSpec, treeShape } from '../supervisor/supervisor.js';
import { Caller } from './caller.js';
import { DurableBehaviour } from './durable-behaviour.js';
import { Feeds } from './feeds.js';
import { Poller } from './poller.js';
import { Reference, type Services } from './reference.js';
import { changeSetAside, listSetAside } from './set-aside.js';
import { DISCARD, type DurableSettings, OWN_CALLS, RETRY, settingsSchema } from './settings.js';
import { reportWhileAlive } from './statistics.js';
import { unknownCall } from './turn.js';
import type { DurableActors, DurableActorsOptions, SetAsideJob } from './types.js';

const KEYS_PER_PAGE = 1000;

const keysSchema = z.strictObject({ after: z.unknown().optional() });

function keyedSettingsOf(settings: DurableSettings): KeyedSettings {
  const { type, node, calls, idleTimeout, stopTimeout, maxActors, maxWaiting } = settings;
  return {
    type,
    node,
    idleTimeout,
    stopTimeout,
    maxActors,
    maxWaiting,
    definition: { label: type, mailbox: undefined, behaviourFor: () => new DurableBehaviour(settings) },
    // The actor applies the user's schemas, once it has decoded the arguments.
    accept: {},
    refusalOf: (name) => (Object.hasOwn(calls, name) || OWN_CALLS.includes(name) ? undefined : unknownCall(type, name)),
    // The only cast is a notice, and the poller makes up for one that is lost.
    onCastDropped: ignore,
  };
}

function workerSpec(id: string, behaviour: () => Behaviour): ChildSpec {
  return {
    id,
    kind: id,
    type: 'worker',
    shutdown: DEFAULT_SHUTDOWN,
    spawn: (start) => new ActorProcess(start, behaviour()),
  };
}

/** Three processes serve a type: the one that wakes its readers, the parent of its shards, and its poller. */
function treeOf({ settings, regions, caller, feeds }: Services): ChildSpec {
  const { type, store, id = type, shutdown } = settings;
  let poller: Poller | undefined;
  const pollerSpec = workerSpec('poller', () => {
    poller = new Poller(settings, regions);
    return poller;
  });
  const rules = z.object(treeShape).parse({ children: [] });
  const tree = supervisorSpec(id, { ...rules, children: [specOf(feeds), specOf(regions), pollerSpec] });
  let hasSpawned = false;
  const spawn: ChildSpec['spawn'] = (start) => {
    if (!hasSpawned && store.pid === undefined)
      throw new OptionsError(`The durable actors "${type}" need their store to be running; put the store before them`);
    hasSpawned = true;
    const process = tree.spawn(start);
    reportWhileAlive(process, () => ({
      type,
      actors: regions.region?.count.actors ?? 0,
      waiting: caller.waiting,
      setAside: poller?.setAside ?? 0,
    }));
    return process;
  };
  return { ...tree, ...childRules(settings), id, kind: 'durableActors', shutdown, spawn };
}

class DurableActorsHandle extends ChildHandle {
  readonly #services: Services;

  constructor(settings: DurableSettings) {
    const regions = new RegionHandle('durableActors', keyedSettingsOf(settings), () => ({
      id: 'region',
      shutdown: 'infinity',
    }));
    const feeds = new ChildHandle(`durableActors "${settings.type}"`, () =>
      workerSpec('feeds', () => new Feeds(settings)),
    );
    const services = { settings, regions, feeds, caller: new Caller(settings, regions) };
    super('durableActors', () => treeOf(services));
    this.#services = services;
  }

  of(key: unknown): Reference {
    return new Reference(this.#services, key);
  }

  async *keys(options: unknown = {}): AsyncGenerator<unknown, void> {
    const { store, type } = this.#services.settings;
    const given = parseOptions('keys', keysSchema, options).after;
    for (let after: string | undefined = given === undefined ? '' : encodeKey(given); after !== undefined; ) {
      const from: string = after;
      const keys = await store.use((backend) => backend.keys(type, from, KEYS_PER_PAGE));
      for (const key of keys) yield decodeKey(key);
      after = keys[KEYS_PER_PAGE - 1];
    }
  }

  localKeys(): unknown[] {
    return this.#services.regions.localKeys();
  }

  setAside(): AsyncGenerator<SetAsideJob<unknown>, void> {
    return listSetAside(this.#services);
  }

  retry(id: number): Promise<boolean> {
    return changeSetAside(this.#services, RETRY, id);
  }

  discard(id: number): Promise<boolean> {
    return changeSetAside(this.#services, DISCARD, id);
  }
}

/**
 * Defines one actor for each key, whose state, timers and events are kept in a store. Each turn is one transaction, and a
 * call is answered only when its turn is on disk.
 * @example
 * const counters = durableActors({
 *   type: 'counter',
 *   store,
 *   initial: () => ({ value: 0 }),
 *   calls: { add: (turn, amount: number) => (turn.state.value += amount) },
 * });
 * await startApplication({ children: [store, counters, web] });
 * await counters.of('visits').call('add', 1);
 */
export function durableActors<
  State,
  Calls,
  Event = unknown,
  TimerName extends string = never,
  Declared = unknown,
  K = string,
>(options: DurableActorsOptions<State, Calls, Event, TimerName, Declared, K>): DurableActors<Calls, State, Event, K> {
  return new DurableActorsHandle(parseOptions('durableActors', settingsSchema, options)) as never;
}
