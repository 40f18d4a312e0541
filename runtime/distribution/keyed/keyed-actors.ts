import { z } from 'zod';
import { ActorKind } from '../../actor/actor-kind.js';
import { CALL_TIMEOUT, timeoutOf } from '../../actor/call.js';
import type { ActorFactory } from '../../actor/types.js';
import { OptionsError, ProcessError } from '../../errors.js';
import { eventChannel } from '../../events.js';
import type { Key } from '../../groups/key.js';
import { log } from '../../logger.js';
import { parseOptions } from '../../options.js';
import { childRules } from '../../supervisor/child.js';
import { isWorker } from '../cluster/role.js';
import { RegionHandle } from './region-handle.js';
import { KeyAddress, KeyedCall, KeyedCast } from './request.js';
import { type KeyedSettings, keyedShape } from './settings.js';
import type { CastDroppedEvent, KeyedActors, KeyedActorsOptions } from './types.js';

const IDLE_TIMEOUT = 300_000;

const publishDrop = eventChannel<CastDroppedEvent>('keyed:dropped');

const schema = z.lazy(() =>
  z.strictObject({
    ...keyedShape,
    actor: z.custom<ActorKind>((value) => value instanceof ActorKind, 'expected an actor or a state machine'),
  }),
);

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

class KeyedActorsHandle extends RegionHandle {
  constructor(options: z.output<typeof schema>) {
    const { type, node, id = type, shutdown } = options;
    super('keyedActors', settingsOf(options), () => {
      if (node === undefined && isWorker) {
        throw new OptionsError(
          `Each worker would run its own actor for a key of "${type}"; give keyedActors a node: clusterNode()`,
        );
      }
      return { ...childRules(options), id, shutdown, localName: `keyed:${type}` };
    });
  }

  of(key: unknown): Ref {
    return new Ref(this, new KeyAddress(this.settings, key));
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
