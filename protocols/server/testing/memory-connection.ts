import type { Duplex } from 'node:stream';
import { ignore } from '../../../runtime/internal.js';
import { Connection, type ConnectionObserver } from '../../client/connection/connection.js';
import { Dialer } from '../../client/connection/dialer.js';
import type { Destination } from '../../client/options.js';

const UNOBSERVED: ConnectionObserver = { wantsUp: false, onUp() {}, onDown() {}, onFailure() {} };

/** A client's connection that gets its byte stream from a function, and never touches the network. */
export class MemoryConnection extends Connection {
  override readonly dialer: Dialer;

  constructor(destination: Destination, connect: () => Duplex) {
    super(destination, UNOBSERVED, undefined, 'test client');
    this.dialer = new MemoryDialer(this, connect);
  }
}

class MemoryDialer extends Dialer {
  readonly #connection: Connection;
  readonly #connect: () => Duplex;
  #isBusy = false;

  constructor(connection: Connection, connect: () => Duplex) {
    super(connection);
    this.#connection = connection;
    this.#connect = connect;
  }

  override get isBusy(): boolean {
    return this.#isBusy;
  }

  override start(): void {
    if (this.#isBusy) return;
    this.#isBusy = true;
    const [protocol = 'http1'] = this.#connection.settings.protocols;
    this.#connection.onDialled({ stream: this.#connect(), hold: ignore, protocol });
  }

  override stop(): void {
    this.#isBusy = false;
  }
}
