import { ActorProcess, type Behaviour } from '../../../runtime/actor/actor-process.js';
import { Agenda } from '../../../runtime/process/agenda.js';
import { describeReason, type ExitReason, NORMAL, shutdown } from '../../../runtime/process/exit-reason.js';
import { unwatch, type Watcher, watch } from '../../../runtime/process/monitor.js';
import type { Process } from '../../../runtime/process/process.js';
import { DataMessage } from '../../../transports/inbox.js';
import { OwnedSocket } from '../../../transports/socket.js';
import type { SocketMessage } from '../../../transports/socket-types.js';
import { type AskProxy, isLasting } from '../dial/dial.js';
import { ClientError, type Trouble } from '../errors.js';
import { Http1Link } from '../link/http1.js';
import { Http2Link } from '../link/http2.js';
import { type Link, type LinkHost, SERVER_CLOSED, unsendable } from '../link/link.js';
import type { ClientSettings } from '../options.js';
import type { Origin } from '../origin.js';
import { tell } from '../phases.js';
import { makeRequest } from '../stream/request.js';
import { type Home, Stream } from '../stream/stream.js';
import { Dialer, type DialerHost, type Dialled } from './dialer.js';
import { Links, STALL } from './links.js';
import { WaitingLine } from './waiting-line.js';

/** Whoever hears how a connection stands: its handle, or its pool. */
export interface Observer {
  /** Whether to reconnect even with no request waiting. */
  readonly wantsUp: boolean;
  onUp(connection: Connection): void;
  onDown(connection: Connection, link: Link, killed: Stream[], unprocessed: Stream[]): void;
  /** An attempt has failed in a way that no other would mend, or the connection has ended. */
  onFailure(connection: Connection, trouble: Trouble): void;
  /** Called at the end of each turn. */
  onTurn?(connection: Connection): void;
}

const UNOBSERVED: Observer = { wantsUp: false, onUp() {}, onDown() {}, onFailure() {} };

const WAKE = Symbol('wake');
const TIMERS = Symbol('timers');
const GAVE_UP = shutdown('connect_failed');
const OWNER_ENDED = shutdown('owner_ended');
/** A link that is lost sooner than this, having served nothing, counts as an attempt that failed. */
const PROOF_OF_LIFE = 1000;
const SOCKET_LIMITS = { maxSendQueue: Infinity, lingerTimeout: 0, maxLingerTime: 0, handshakeTimeout: 0 };

/**
 * The behaviour of a client connection's process. It keeps a link to one origin, gives it the requests that wait, and
 * dials another when that one is lost or spent.
 */
export class Connection implements Behaviour, LinkHost, DialerHost, Watcher, Disposable {
  readonly origin: Origin;
  readonly settings: ClientSettings;
  readonly process: ActorProcess;
  readonly waiting: WaitingLine;
  readonly links = new Links();
  readonly dialer = new Dialer(this);
  now = 0;
  isUp = false;
  /** Defined once it takes no more requests: what it will end with. */
  closing: ExitReason | undefined = undefined;
  owner: Process | undefined = undefined;
  readonly #observer: Observer;
  readonly #agenda: Agenda<'settings' | 'sweep' | 'ping' | 'stall' | 'closing'>;
  #due: Link[] = [];
  #isWakeDue = false;
  #isFirstAttempt = true;
  #linkedAt = 0;
  #killed: Stream[] = [];
  #unprocessed: Stream[] = [];
  /** What has been dialled and is not yet a link, which must be closed should the process end first. */
  #unlinked: Dialled | undefined = undefined;
  #lastTrouble: Trouble | undefined = undefined;
  /** Carries the upgrades that a server will not take over HTTP/2. */
  #sibling: Connection | undefined = undefined;

  constructor({ origin, settings }: Home, observer: Observer, parent?: Process, label = 'client') {
    this.origin = origin;
    this.settings = settings;
    this.#observer = observer;
    this.process = new ActorProcess({ label, parent }, this);
    this.waiting = new WaitingLine(settings, () => this.wake());
    this.#agenda = new Agenda(() => this.process.deliver(TIMERS), false);
    this.process.own(this);
  }

  readonly askProxy: AskProxy = (proxy, endpoint) => {
    const connection = new Connection(proxy, UNOBSERVED, undefined, 'proxy');
    const stream = new Stream(proxy, makeRequest(proxy, 'CONNECT', endpoint, undefined));
    connection.submit(stream);
    return { stream, close: () => connection.process.end(NORMAL) };
  };

  get hasGivenUp(): boolean {
    return (this.process.reason ?? this.closing) === GAVE_UP;
  }

  /** Why it takes no request, if it takes none. */
  get refusal(): Trouble | undefined {
    const { reason } = this.process;
    if (this.hasGivenUp)
      return { code: 'CLOSED', message: `The connection has given up. ${this.#lastTrouble?.message}` };
    if (reason !== undefined) return { code: 'CLOSED', message: `The connection has ended: ${describeReason(reason)}` };
    return this.closing && { code: 'CLOSED', message: 'The connection is shutting down' };
  }

  submit(stream: Stream): void {
    const { refusal } = this;
    if (refusal !== undefined) stream.fail(refusal);
    else this.waiting.add(stream);
    this.wake();
  }

  setOwner(owner: Process | undefined): void {
    if (this.owner !== undefined) unwatch(this.owner, this);
    this.owner = owner;
    if (owner !== undefined && this.process.alive) watch(owner, this);
    this.wake();
  }

  /** Its owner has ended. */
  down(): void {
    this.windDown(OWNER_ENDED);
  }

  wake(link?: Link): void {
    if (link !== undefined && !link.isDue) {
      link.isDue = true;
      this.#due.push(link);
    }
    if (this.#isWakeDue) return;
    this.#isWakeDue = true;
    this.process.deliver(WAKE);
  }

  onDialled(outcome: Dialled | ClientError): void {
    this.process.deliver(() => (outcome instanceof ClientError ? this.#onFailure(outcome) : this.#link(outcome)));
    if (!(outcome instanceof ClientError)) this.#unlinked = outcome;
  }

  reclaim(stream: Stream, trouble: Trouble, isUnprocessed: boolean, wasReused: boolean): void {
    const isOurs = stream.carrier === this.links.current && this.links.current?.spent !== undefined;
    if (isOurs && !stream.isClosed && !stream.incoming.hasArrived)
      (isUnprocessed ? this.#unprocessed : this.#killed).push(stream);
    const message = stream.wasRetried ? `${trouble.message}, on its second and last attempt` : trouble.message;
    if (this.process.alive && stream.takeRetry(isUnprocessed, wasReused)) this.waiting.add(stream, true);
    else stream.fail({ ...trouble, message });
  }

  init(): void {
    this.wake();
  }

  handle(message: unknown): void {
    this.now = performance.now();
    if (message === WAKE) this.#isWakeDue = false;
    else if (message === TIMERS) this.#onTimers();
    else if (typeof message === 'function') message();
    else this.#onSocket(message as SocketMessage);
    if (this.process.alive) this.#advance();
  }

  windDown(reason: ExitReason): boolean {
    if (this.closing !== undefined) return true;
    this.closing = reason;
    this.#agenda.set('closing', performance.now() + this.settings.closingTimeout);
    for (const stream of [...this.waiting.all(), ...this.links.streams()]) stream.onShutdown?.();
    this.#sibling?.windDown(NORMAL);
    this.wake();
    return true;
  }

  describe(): Record<string, unknown> {
    return { origin: this.origin.url, requests: this.links.streams().map(String) };
  }

  [Symbol.dispose](): void {
    const trouble = this.refusal as Trouble;
    for (const part of [this.dialer, this.waiting, this.#agenda]) part[Symbol.dispose]();
    this.#unlinked?.stream.destroy();
    this.#sibling?.process.end(NORMAL);
    if (this.owner !== undefined) unwatch(this.owner, this);
    for (const link of this.links) link.close(trouble);
    this.waiting.failAll(trouble);
    this.#observer.onFailure(this, trouble);
    tell(this, 'terminate');
  }

  #link({ stream, hold, protocol }: Dialled): void {
    this.#unlinked = undefined;
    const socket = new OwnedSocket(stream, this.process, { ...SOCKET_LIMITS, sendTimeout: this.settings.sendTimeout });
    const link =
      protocol === 'http2' ? new Http2Link(this, { socket, hold }) : new Http1Link(this, { socket, hold }, protocol);
    // The links are closed by this behaviour, which first has their last words to send.
    this.process.disown(socket);
    this.dialer.stop();
    this.links.add(link);
    this.#linkedAt = this.now;
    this.#agenda.set('settings', this.now + this.settings.handshakeTimeout);
    if (stream.destroyed) link.close(SERVER_CLOSED);
    this.wake(link);
  }

  #onFailure(error: ClientError | Trouble): void {
    const trouble = { code: error.code, message: error.message, cause: error.cause, status: error.status };
    const mayRetry = this.dialer.noteFailure();
    this.dialer.stop();
    this.#lastTrouble = trouble;
    this.#isFirstAttempt = false;
    if (mayRetry && !(error instanceof ClientError && isLasting(error))) return;
    this.waiting.failAll(trouble);
    this.#observer.onFailure(this, trouble);
    if (!mayRetry) this.windDown(GAVE_UP);
  }

  #onSocket(message: SocketMessage): void {
    const link = this.links.of(message?.socket);
    if (link === undefined) return;
    if (message instanceof DataMessage) link.receive(message.data);
    else if (message.type === 'end') link.receiveEnd();
    else if (message.type === 'closed') link.close(lossOf(message.error));
    if (!link.isDue) this.#due.push(link);
    link.isDue = true;
  }

  #onTimers(): void {
    const { now, links, settings } = this;
    for (const timer of this.#agenda.takeDue(now)) {
      if (timer === 'closing') this.process.end(this.closing as ExitReason);
      else if (timer === 'sweep') this.#agenda.set('sweep', Math.max(links.sweep(now), now + links.size));
      else if (timer === 'ping') for (const link of links) link.tick(this.#observer.wantsUp);
      else if (timer === 'stall') links.relieve(now);
      else if (links.current?.isReady === false) {
        links.current.close({
          code: 'CONNECT_TIMEOUT',
          message: `The server sent no settings in ${settings.handshakeTimeout} ms`,
        });
      }
    }
    for (const link of links) this.wake(link);
  }

  #advance(): void {
    const { links, waiting } = this;
    for (const link of this.#due.splice(0)) {
      link.isDue = false;
      link.advance();
      if (link.spent === undefined || link.size > 0) continue;
      if (!link.isClosed) link.close(link.spent);
      links.remove(link);
    }
    if (links.current !== undefined) this.#review(links.current);
    this.#observer.onTurn?.(this);
    if (links.current !== undefined && waiting.size > 0) this.#dispatch(links.current);
    if (links.size > 0 && !this.#agenda.has('ping'))
      this.#agenda.set('ping', this.now + this.settings.pingInterval / 4);

    // An attempt that nobody waits for keeps a script alive, so only the very first is made without cause.
    const isWanted =
      waiting.size > 0 || (this.closing === undefined && (this.#isFirstAttempt || this.#observer.wantsUp));
    if (!isWanted) this.dialer.stop();
    else if (links.current === undefined) this.dialer.start();
    if (
      this.closing !== undefined &&
      waiting.size === 0 &&
      links.streams().length === 0 &&
      !this.#sibling?.process.alive
    ) {
      this.process.end(this.closing);
    }
  }

  #review(link: Link): void {
    if (link.isReady && !this.isUp) {
      this.isUp = true;
      this.#isFirstAttempt = false;
      tell(this, 'up');
      this.#observer.onUp(this);
      link.isReused = this.waiting.size === 0;
    }
    if (link.hasServed) this.dialer.failures = 0;
    if (link.spent === undefined) return;
    const wasUp = this.isUp;
    this.links.current = undefined;
    this.isUp = false;
    this.wake(link);
    if (wasUp) tell(this, 'down');
    if (wasUp) this.#observer.onDown(this, link, this.#killed.splice(0), this.#unprocessed.splice(0));
    const wasOurDoing = link.spent.code === 'CANCELLED' || link.spent.code === 'CLOSED';
    if (link.hasServed || wasOurDoing || (wasUp && this.now - this.#linkedAt > PROOF_OF_LIFE)) this.dialer.failures = 0;
    else this.#onFailure(link.spent);
  }

  #dispatch(link: Link): void {
    const { waiting, now } = this;
    const agenda = this.#agenda;
    if (link.capacity === 0) agenda.setBy('stall', now + STALL);
    else this.wake(link);
    while (link.capacity > 0 && waiting.size > 0) {
      const stream = waiting.shift() as Stream;
      if (!link.takes(stream)) {
        this.#divert(stream);
        continue;
      }
      stream.carrier = link;
      stream.movedAt = now;
      agenda.setBy('sweep', now + stream.request.inactivityTimeout);
      try {
        link.send(stream);
      } catch (error) {
        stream.fail(unsendable(error));
      }
    }
  }

  #divert(stream: Stream): void {
    if (!this.settings.protocols.includes('http1')) {
      stream.fail({
        code: 'UNSUPPORTED',
        message: 'The server takes no upgrade over HTTP/2, and protocols has no http1',
      });
      return;
    }
    if (!this.#sibling?.process.alive) {
      const observer = { ...UNOBSERVED, onFailure: () => this.wake() };
      this.#sibling = new Connection(
        { origin: this.origin, settings: { ...this.settings, protocols: ['http1'] } },
        observer,
      );
    }
    this.#sibling.submit(stream);
  }
}

function lossOf(cause: Error | undefined): Trouble {
  return cause === undefined
    ? SERVER_CLOSED
    : { code: 'CONNECTION_LOST', message: `The connection was lost: ${cause.message}`, cause };
}
