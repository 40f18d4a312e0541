import { unowned } from '../process/ownership.js';
import { within } from '../process/timers.js';
import type { Channel } from './channel.js';
import type { Packet } from './packets.js';

/** The interval between the heartbeats of a departing node, in milliseconds. */
const BEAT = 100;

/**
 * Keeps the channels of a node that has stopped, until their peers have its last packets. A peer ends its channel when
 * it reads `bye`, and answers the next packet with `reset`. That answer shows that nothing is left to send again.
 */
export class Departure {
  /** Resolves when every peer has answered, or the time is up. */
  readonly done: Promise<void>;
  readonly #channels: Map<string, Channel>;
  readonly #reset: (address: string, epoch: number) => void;
  #finish!: () => void;

  /** `channels` are keyed by their peers' addresses. Each has sent `bye`. */
  constructor(channels: Map<string, Channel>, timeout: number, reset: (address: string, epoch: number) => void) {
    this.#channels = channels;
    this.#reset = reset;
    const answered = new Promise<void>((resolve) => {
      this.#finish = resolve;
    });
    this.done = unowned(async () => {
      const timer = setInterval(() => this.beat(), BEAT);
      await within(timeout, answered);
      clearInterval(timer);
      for (const address of channels.keys()) this.#forget(address);
    });
    this.beat();
  }

  beat(): void {
    for (const channel of this.#channels.values()) channel.beat();
  }

  receive(packet: Packet): void {
    const channel = this.#channels.get(packet.from);
    if (channel === undefined || packet.type === 'beacon') return;
    if (packet.type === 'resend') {
      if (channel.resend(packet) !== undefined) this.#forget(packet.from);
    } else if (packet.type === 'reset') {
      if (packet.epoch === channel.epoch) this.#forget(packet.from);
    } else if (packet.orders.some(isBye)) {
      // The peer is departing too, so neither node reads any more signals.
      this.#reset(packet.from, packet.epoch);
      this.#forget(packet.from);
    }
  }

  #forget(address: string): void {
    this.#channels.get(address)?.discard();
    this.#channels.delete(address);
    if (this.#channels.size === 0) this.#finish();
  }
}

function isBye(signal: unknown): boolean {
  return (signal as { op?: unknown } | null)?.op === 'bye';
}
