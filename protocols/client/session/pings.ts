import { OneShotTimer } from '../../../runtime/internal.js';
import { ClientError, type Failure } from '../errors.js';

interface Ping {
  sentAt: number | undefined;
  settle(outcome: number | ClientError): void;
}

/** The pings that a user has asked an HTTP/2 session for. Each has its own payload, by which its answer is known. */
export class Pings {
  readonly #pending = new Map<bigint, Ping>();
  readonly #onChange: () => void;
  /** The session's own probes have the payload 0. */
  #lastId = 0n;

  /** `onChange` is called when a ping is added, or stops waiting. */
  constructor(onChange: () => void) {
    this.#onChange = onChange;
  }

  get size(): number {
    return this.#pending.size;
  }

  /** Resolves with the round-trip time in milliseconds. */
  add(timeout: number): Promise<number> {
    const id = ++this.#lastId;
    return new Promise((resolve, reject) => {
      const settle = (outcome: number | ClientError) => {
        timer.cancel();
        this.#pending.delete(id);
        if (typeof outcome === 'number') resolve(outcome);
        else reject(outcome);
      };
      const timer = new OneShotTimer(timeout, () => {
        settle(new ClientError('TIMEOUT', 'The server did not answer the ping within its timeout'));
        this.#onChange();
      });
      this.#pending.set(id, { sentAt: undefined, settle });
      this.#onChange();
    });
  }

  /** Passes the payload of each ping that has not been sent to `send`. */
  sendNew(send: (payload: Buffer) => void): void {
    for (const [id, ping] of this.#pending) {
      if (ping.sentAt !== undefined) continue;
      const payload = Buffer.alloc(8);
      payload.writeBigUInt64BE(id);
      ping.sentAt = performance.now();
      send(payload);
    }
  }

  onPong(payload: Buffer): void {
    const ping = this.#pending.get(payload.readBigUInt64BE());
    if (ping?.sentAt !== undefined) ping.settle(performance.now() - ping.sentAt);
  }

  failAll({ code, message, cause }: Failure): void {
    for (const ping of this.#pending.values()) ping.settle(new ClientError(code, message, { cause }));
  }
}
