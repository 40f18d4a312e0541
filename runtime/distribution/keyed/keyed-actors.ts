import cluster from 'node:cluster';
import { z } from 'zod';
import { ActorKind } from '../../actor/actor-kind.js';
import { ActorProcess } from '../../actor/actor-process.js';
import { CALL_TIMEOUT, timeoutOf } from '../../actor/call.js';
import type { ActorFactory } from '../../actor/types.js';
import { OptionsError, ProcessError } from '../../errors.js';
import { eventChannel } from '../../events.js';
import type { Key } from '../../groups/key.js';
import { log } from '../../logger.js';
import { duration, limit, parseOptions } from '../../options.js';
import { name } from '../../process/names.js';
import { ignore } from '../../process/wait.js';
import {
  type ChildSpec,
  type ChildStart,
  childRules,
  DEFAULT_SHUTDOWN,
  supervisorShape,
} from '../../supervisor/child.js';
import { ChildHandle } from '../../supervisor/child-handle.js';
import { HEARTBEAT_VARIABLE } from '../cluster/messages.js';
import { acceptsSchema } from '../exposure.js';
import { NODE_NAME } from '../packets.js';
import { Region } from './region.js';
import { deliveryError, type Fault, KeyAddress, KeyedCall, KeyedCast, type KeyedRequest } from './request.js';
import type { KeyedSettings } from './settings.js';
import type { CastDroppedEvent, KeyedActors, KeyedActorsOptions } from './types.js';

const IDLE_TIMEOUT = 300_000;

const publishDrop = eventChannel<CastDroppedEvent>('keyed:dropped');

const schema = z.strictObject({
  ...supervisorShape,
  type: z.string().regex(NODE_NAME, 'expected up to 64 letters, digits, _ and -'),
  actor: z.custom<ActorKind>((value) => value instanceof ActorKind, 'expected an actor or a state machine'),
  node: z
    .custom<KeyedSettings['node']>((value) => 'mesh' in Object(value), 'expected clusterNode(…) or natsNode(…)')
    .optional(),
  idleTimeout: duration.refine((ms) => ms >= 1, 'expected 1 or more, or Infinity').optional(),
  stopTimeout: duration.default(DEFAULT_SHUTDOWN),
  maxActors: limit().default(1_000_000),
  maxWaiting: limit().default(100_000),
  accept: acceptsSchema.pick({ calls: true }).default({}),
});

function settingsOf({ actor, idleTimeout, accept, node, ...options }: z.output<typeof schema>): KeyedSettings {
  const { type } = options;
  const { definition } = actor;
  const sample = definition.behaviourFor([]);
  let dropped = 0;
  return {
    ...options,
    definition,
    node,
    accept: accept as KeyedSettings['accept'],
    idleTimeout: idleTimeout ?? (definition.hasIdleTimeout ? Infinity : IDLE_TIMEOUT),
    refusalOf: (call) =>
      sample.answers?.(call)
        ? undefined
        : new ProcessError('UNKNOWN_CALL', `"${type}" has no call or cast named "${String(call)}"`),
    onCastDropped(error) {
      // Log only the 1st, 10th, 100th… drop, so that a flood of casts does not flood the log.
      if (Number.isInteger(Math.log10(++dropped))) log('warn', { type, dropped }, `The cast ${error.message}`);
      publishDrop({ type, error });
    },
  };
}

function specOf({ type, ...options }: z.output<typeof schema>, settings: KeyedSettings): ChildSpec {
  const { node } = settings;
  if (node === undefined && cluster.isWorker && process.env[HEARTBEAT_VARIABLE] !== undefined) {
    throw new OptionsError(
      `Each worker would run its own actor for a key of "${type}"; give keyedActors a node: clusterNode()`,
    );
  }
  let hasSpawned = false;
  const spawn = (start: ChildStart) => {
    // At a restart the node may be down too. The region then waits until the node is back.
    if (!hasSpawned && node !== undefined && node.mesh === undefined)
      throw new OptionsError(`The keyed actors "${type}" need their node to be running; put the node before them`);
    hasSpawned = true;
    // Other nodes see a name that begins with `remuda:`, which is how the regions find each other.
    const regionName = name(`${node === undefined ? '' : 'remuda:'}keyed:${type}`);
    const init = (self: ActorProcess) => self.become(new Region(self, settings));
    return new ActorProcess({ ...start, name: regionName }, { init, handle: ignore });
  };
  return {
    ...childRules(options),
    id: options.id ?? type,
    kind: 'keyedActors',
    type: 'supervisor',
    shutdown: options.shutdown,
    spawn,
  };
}

class KeyedActorsHandle extends ChildHandle {
  readonly settings: KeyedSettings;

  constructor(options: z.output<typeof schema>) {
    const settings = settingsOf(options);
    super('keyedActors', () => specOf(options, settings));
    this.settings = settings;
  }

  of(key: unknown): Ref {
    return new Ref(this, new KeyAddress(this.settings, key));
  }

  localKeys(): unknown[] {
    return this.#region?.actors.flatMap(({ isEnding, address }) => (isEnding ? [] : [address.key])) ?? [];
  }

  /** Throws if a cast cannot be sent. A call is rejected instead. */
  route(request: KeyedRequest): Promise<void> | undefined {
    const region = this.#region;
    const error = this.settings.refusalOf(request.name) ?? (region ? undefined : deliveryError(request, this.#absence));
    if (error === undefined) return region?.router.route(request);
    if (request instanceof KeyedCall) return void request.reject(error);
    throw error;
  }

  get #absence(): Fault {
    const advice = this.hasRun
      ? 'it is restarting or has stopped. Children stop in reverse order, so list it before those that use it'
      : 'start it, or put it among the children of a supervisor';
    return { text: `its keyedActors is not running: ${advice}` };
  }

  get #region(): Region | undefined {
    const behaviour = this.pid?.behaviour;
    return behaviour instanceof Region ? behaviour : undefined;
  }
}

class Ref {
  readonly #handle: KeyedActorsHandle;
  readonly #address: KeyAddress;

  constructor(handle: KeyedActorsHandle, address: KeyAddress) {
    this.#handle = handle;
    this.#address = address;
  }

  get key(): unknown {
    return this.#address.key;
  }

  call(name: string, ...args: unknown[]): Promise<unknown> {
    return this.#request(name, args, CALL_TIMEOUT);
  }

  async callWith(options: unknown, name: string, ...args: unknown[]): Promise<unknown> {
    return this.#request(name, args, timeoutOf(options));
  }

  cast(name: string, ...args: unknown[]): Promise<void> | undefined {
    return this.#handle.route(new KeyedCast(this.#address, name, args));
  }

  #request(name: string, args: unknown[], timeout: number): Promise<unknown> {
    const call = new KeyedCall(this.#address, name, args, timeout);
    this.#handle.route(call);
    return call.reply;
  }
}

/** An actor whose `init` takes no argument accepts any key. */
type KeyOf<Args extends unknown[]> = Args extends [] ? Key : unknown extends Args[0] ? Key : Args[0];

type StartsFromKey<Args extends unknown[]> = Args extends [unknown, unknown, ...unknown[]]
  ? { actor: 'init may get only the key, so make its other parameters optional' }
  : unknown;

/**
 * Defines one actor for each key among all nodes. A key's actor starts at its first request, and stops when it is idle.
 * @example
 * const carts = keyedActors({ type: 'cart', actor: cart, node });
 * await startApplication({ children: [node, carts, web] });
 * await carts.of('user-7').call('add', 'saddle');
 */
export function keyedActors<Args extends unknown[], Calls, Casts, M>(
  options: KeyedActorsOptions<ActorFactory<Args, Calls, Casts, M>> & StartsFromKey<Args>,
): KeyedActors<Calls, Casts, KeyOf<Args>> {
  return new KeyedActorsHandle(parseOptions('keyedActors', schema, options)) as never;
}
