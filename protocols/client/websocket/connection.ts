import { ignore, OneShotTimer } from '../../../runtime/internal.js';
import type { Payload } from '../../wire/http/fields.js';
import { CloseCode } from '../../wire/websocket/close.js';
import type { Frame } from '../../wire/websocket/frames.js';
import { Machine, type MachineOptions } from '../../wire/websocket/machine.js';
import type { ClientRequestStream } from '../stream/stream.js';
import type { WebSocketSettings } from './handshake.js';

const LOST = { code: CloseCode.LOST, reason: '' };
/**
 * Reading stops while this much is unsent. Otherwise a server that pings but never reads could fill memory with pongs.
 */
const MAX_UNSENT = 16 * 1024 * 1024;

/** The WebSocket protocol on one upgraded stream, until that stream closes. */
export class WebSocketConnection {
  readonly machine: Machine;
  /** The promise of the latest write. It settles when the send buffer has room. */
  sent: Promise<void> = Promise.resolve();
  readonly #stream: ClientRequestStream;
  readonly #settings: WebSocketSettings;
  #timer: OneShotTimer | undefined = undefined;
  #hasReceived = true;
  #isReading = false;

  constructor(stream: ClientRequestStream, settings: WebSocketSettings, options: MachineOptions) {
    this.#stream = stream;
    this.#settings = settings;
    this.machine = new Machine(options, { write: (data) => this.#write(data) });
  }

  /** Passes each frame to `take`, and awaits any promise it returns. Resolves with the close code and reason. */
  async run(take: (frame: Frame) => Promise<void> | undefined): Promise<{ code: number; reason: string }> {
    const { machine } = this;
    this.#schedulePing();
    try {
      for (let data = await this.#read(); data !== undefined; data = await this.#read()) {
        machine.receive(data);
        for (let event = machine.next(); event !== undefined; event = machine.next()) {
          if (event.type === 'close' || event.type === 'violation') return event;
          const wait = take(event);
          if (wait !== undefined) await wait;
        }
      }
      return LOST;
    } finally {
      await this.#finish();
    }
  }

  close(code: number, reason: string): void {
    if (this.machine.hasSentClose) return;
    this.machine.sendClose(code, reason);
    this.#startCloseTimer();
  }

  #write(data: Payload): void {
    if (this.#stream.outgoing?.trailers === undefined) this.sent = this.#stream.write(data);
  }

  async #read(): Promise<Buffer | undefined> {
    if ((this.#stream.outgoing?.size ?? 0) > MAX_UNSENT) await this.sent.catch(ignore);
    this.#isReading = true;
    const message = await this.#stream.next().catch(ignore);
    this.#isReading = false;
    this.#hasReceived = true;
    return message?.type === 'data' ? message.data : undefined;
  }

  /** Flushes our close frame, and waits for the server to close the connection first (RFC 6455 §7.1.1). */
  async #finish(): Promise<void> {
    this.#startCloseTimer();
    this.#stream.end();
    while ((await this.#read()) !== undefined);
    this.#timer?.cancel();
  }

  #startCloseTimer(): void {
    this.#timer?.cancel();
    this.#timer = new OneShotTimer(this.#settings.closeTimeout, () => this.#stream.cancel());
  }

  #schedulePing(): void {
    const ping = () => {
      if (this.#timer !== timer) return;
      // Silence counts only while we are reading, because otherwise a pong could not have been seen.
      if (!this.#hasReceived && this.#isReading) return this.#stream.cancel();
      this.#hasReceived = false;
      this.machine.sendControl('ping', '');
      this.#schedulePing();
    };
    // Timers run before sockets are polled. After an event loop stall, a pong that came in time must be read first.
    const timer = new OneShotTimer(this.#settings.pingInterval, () => setImmediate(() => setImmediate(ping)), false);
    this.#timer = timer;
  }
}
