import { z } from 'zod';
import type { RegionHandle } from '../distribution/keyed/region-handle.js';
import { duration, parseOptions } from '../options.js';
import { actingProcess } from '../process/ownership.js';
import type { ChildHandle } from '../supervisor/child-handle.js';
import type { Caller } from './caller.js';
import { decode } from './codec.js';
import { readEvents } from './event-reader.js';
import { DELETE, type DurableSettings } from './settings.js';
import { currentState, initialState } from './stored-state.js';
import { Target } from './target.js';
import { unknownCall } from './turn.js';
import type { DurableEvent, DurableSnapshot } from './types.js';

/** Longer than the lease of a lost node, so that a call outlasts the move of its key. */
export const CALL_TIMEOUT = 15_000;

const callSchema = z.strictObject({
  id: z.string().min(1).max(1024).optional(),
  timeout: duration.default(CALL_TIMEOUT),
});

const DEFAULTS = { timeout: CALL_TIMEOUT };

const eventsSchema = z.strictObject({ after: z.int().min(0).optional(), signal: z.instanceof(AbortSignal).optional() });

/** The parts of one type that its references use. */
export interface Services {
  readonly settings: DurableSettings;
  readonly regions: RegionHandle;
  readonly caller: Caller;
  readonly feeds: ChildHandle;
}

/** The untyped implementation of `DurableRef`. */
export class Reference extends Target {
  readonly #services: Services;

  constructor(services: Services, key: unknown) {
    super(services.settings, services.regions, key);
    this.#services = services;
  }

  get key(): unknown {
    return this.address.key;
  }

  call(name: string, ...args: unknown[]): Promise<unknown> {
    return this.#call(DEFAULTS, name, args);
  }

  async callWith(options: unknown, name: string, ...args: unknown[]): Promise<unknown> {
    return this.#call(parseOptions('callWith', callSchema, options), name, args);
  }

  async delete(options: unknown = {}): Promise<void> {
    const { id, timeout } = parseOptions('delete', callSchema, options);
    await this.#services.caller.call({ address: this.address, name: DELETE, args: [], id, timeout });
  }

  events(options: unknown = {}): AsyncGenerator<DurableEvent, void> {
    const { after, signal } = parseOptions('events', eventsSchema, options);
    const feeds = this.#services.feeds.process;
    return readEvents({ address: this.address, feeds, owner: actingProcess() ?? feeds, after, signal });
  }

  async snapshot(): Promise<DurableSnapshot> {
    const { address, settings } = this;
    const stored = await settings.store.use((backend) => backend.load({ type: settings.type, key: address.id }));
    const state = (stored && currentState(stored.row, address, settings)) ?? initialState(address, settings);
    return { seq: stored?.row.lastEvent ?? 0, state: decode(state) };
  }

  #call({ id, timeout }: z.output<typeof callSchema>, name: string, args: unknown[]): Promise<unknown> {
    const { address, settings } = this;
    if (!Object.hasOwn(settings.calls, name)) return Promise.reject(unknownCall(settings.type, name));
    return this.#services.caller.call({ address, name, args, id, timeout });
  }
}
