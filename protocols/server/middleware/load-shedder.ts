import { z } from 'zod';
import type { Self } from '../../../runtime/index.js';
import { spawn } from '../../../runtime/index.js';
import { callback, duration, eventChannel, limit, unowned } from '../../../runtime/internal.js';
import type { Address } from '../../../transports/address.js';
import type { Step } from '../request/pipeline.js';
import type { ServerRequest } from '../request/request.js';
import type { HttpRequest } from '../request/types.js';
import { overloaded } from '../stream/errors.js';
/** When a server answers 503 instead of beginning a request. Give either limit, or both. */
export interface ShedOptions {
  /** The most requests in progress at once. WebSockets and loop handlers do not count once they have begun. */
  maxRequests?: number;
  /** The most milliseconds that the program may be behind with its work. A tenth of your clients' timeout is a good start. */
  maxEventLoopDelay?: number;
  /** The value of `retry-after`, in seconds. Default: 1. */
  retryAfter?: number;
  /** Returns true for a request that is served whatever the load. Those for `liveness` and `readiness` always are. */
  exempt?(req: HttpRequest): boolean;
}

export const shedSchema = z.strictObject({
  maxRequests: limit().default(Infinity),
  maxEventLoopDelay: duration.refine((ms) => ms > 0, 'expected more than 0').default(Infinity),
  retryAfter: z.int().min(0).default(1),
  exempt: callback<NonNullable<ShedOptions['exempt']>>().optional(),
});

export type ShedSettings = z.output<typeof shedSchema>;

/** Published on `remuda:http:shed` for each request that is turned away. */
export interface RequestShedEvent {
  /** The limit that was reached. */
  readonly limit: 'maxRequests' | 'maxEventLoopDelay';
  readonly peer: Address;
}

const publishShed = eventChannel<RequestShedEvent>('http:shed');

/** The handlers that are never shed. */
export const healthChecks = new WeakSet<object>();

/** Keeps track of one server's load, across changes to its options. */
export class LoadShedder {
  #inProgress = 0;
  /** When the probe that is under way was sent, if one is. */
  #probedAt: number | undefined = undefined;
  readonly #connections = new WeakSet<object>();
  /** Whether a connection has made its first request since the probe last ran. */
  #hasNewConnection = false;

  /** Makes the first step of each request. `handlerOf` finds the handler that the request would get. */
  step(settings: ShedSettings, handlerOf: (req: ServerRequest) => object | undefined): Step {
    const isExempt = (req: ServerRequest) => healthChecks.has(handlerOf(req) ?? req) || settings.exempt?.(req) === true;
    return (req, _env, self) => {
      if (settings.maxEventLoopDelay !== Infinity) this.#noteConnection(req.connection);
      const reached = this.#limitReached(settings);
      if (reached === undefined) return this.#admit(req, self);
      if (isExempt(req)) return undefined;
      const { status, message, headers } = overloaded(settings.retryAfter);
      publishShed({ limit: reached, peer: req.peer });
      return req.response.sendError(status, message, headers);
    };
  }

  #limitReached({ maxRequests, maxEventLoopDelay }: ShedSettings): RequestShedEvent['limit'] | undefined {
    if (maxEventLoopDelay !== Infinity && this.#delay() > maxEventLoopDelay) return 'maxEventLoopDelay';
    return this.#inProgress >= maxRequests ? 'maxRequests' : undefined;
  }

  #noteConnection(connection: object): void {
    if (this.#connections.has(connection)) return;
    this.#connections.add(connection);
    this.#hasNewConnection = true;
  }

  #admit(req: ServerRequest, self: Self): void {
    const release = (): void => {
      req.onLongLived = undefined;
      self.disown(release);
      this.#inProgress--;
    };
    this.#inProgress++;
    req.onLongLived = self.own(release);
  }

  /**
   * How long the present probe has been under way. A probe waits for a turn of the event loop and then for its turn among
   * the processes, as a request does. Shedding the requests ahead of it lets it finish, and those behind it are served,
   * so an overloaded server stays busy with real work. An average over time would shed for too long, and then idle.
   */
  #delay(): number {
    const now = performance.now();
    if (this.#probedAt !== undefined) return now - this.#probedAt;
    this.#probedAt = now;
    this.#probe();
    return 0;
  }

  /**
   * Node accepts one connection in each turn of the event loop, so others may be waiting unseen in the kernel's queue.
   * The probe therefore goes on until a turn brings no new connection.
   */
  #probe(): void {
    this.#hasNewConnection = false;
    const finish = (): void => {
      if (this.#hasNewConnection) this.#probe();
      else this.#probedAt = undefined;
    };
    unowned(() => setImmediate(() => spawn(finish, { label: 'load probe' })));
  }
}
