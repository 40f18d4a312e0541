import { ignore, OneShotTimer } from '../../../runtime/internal.js';
import type { Payload } from '../../wire/http/fields.js';
import { CloseCode } from '../../wire/websocket/close.js';
import type { Frame } from '../../wire/websocket/frames.js';
import { Machine, type MachineOptions } from '../../wire/websocket/machine.js';
import type { ClientRequestStream } from '../stream/stream.js';
import type { WebSocketSettings } from './handshake.js';

const LOST = { code: CloseCode.LOST, reason: '' };
/** Reading stops while this much is unsent, or a server that pings and does not read could fill our memory with pongs. */
const MAX_UNSENT = 16 * 1024 * 1024;

/** One upgraded stream, until it closes. */
export class WebSocketConnection {
  readonly machine: Machine;
  /** Settles when what was last sent has found room. */
  sent: Promise<void> = Promise.resolve();
  readonly #stream: ClientRequestStream;
  readonly #settings: WebSocketSettings;
  #timer: OneShotTimer | undefined = undefined;
  #isHeard = true;
  #isListening = false;

  constructor(stream: ClientRequestStream, settings: WebSocketSettings, options: MachineOptions) {
    this.#stream = stream;
    this.#settings = settings;
    this.machine = new Machine(options, { write: (data) => this.#write(data) });
  }

  /** Gives each frame to `take`, and waits for what that returns. Resolves with how it closed. */
  async run(take: (frame: Frame) => Promise<void> | undefined): Promise<{ code: number; reason: string }> {
    const { machine } = this;
    this.#schedulePing();
    try {
      for (let data = await this.#read(); data !== undefined; data = await this.#read()) {
        machine.receive(data);
        for (let event = machine.next(); event !== undefined; event = machine.next()) {
          if (event.type === 'close' || event.type === 'breach') return event;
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
    this.#countDown();
  }

  #write(data: Payload): void {
    if (this.#stream.outgoing?.trailers === undefined) this.sent = this.#stream.write(data);
  }

  async #read(): Promise<Buffer | undefined> {
    if ((this.#stream.outgoing?.size ?? 0) > MAX_UNSENT) await this.sent.catch(ignore);
    this.#isListening = true;
    const message = await this.#stream.next().catch(ignore);
    this.#isListening = false;
    this.#isHeard = true;
    return message?.type === 'data' ? message.data : undefined;
  }

  /** Lets our close frame leave, and the server close first (RFC 6455 §7.1.1). */
  async #finish(): Promise<void> {
    this.#countDown();
    this.#stream.end();
    while ((await this.#read()) !== undefined);
    this.#timer?.cancel();
  }

  #countDown(): void {
    this.#timer?.cancel();
    this.#timer = new OneShotTimer(this.#settings.closeTimeout, () => this.#stream.cancel());
  }

  #schedulePing(): void {
    const ping = () => {
      if (this.#timer !== timer) return;
      // While we are not reading, the server cannot be heard.
      if (!this.#isHeard && this.#isListening) return this.#stream.cancel();
      this.#isHeard = false;
      this.machine.sendControl('ping', '');
      this.#schedulePing();
    };
    // Timers run before sockets are polled. After a stall of our own, a pong that came in time must be read first.
    const timer = new OneShotTimer(this.#settings.pingInterval, () => setImmediate(() => setImmediate(ping)), false);
    this.#timer = timer;
  }
}
