import type { ExitReason } from '../../../runtime/index.js';
import {
  ActorProcess,
  type Behaviour,
  Deadline,
  describeReason,
  NORMAL,
  type Process,
  shutdown,
  TimerSet,
  unwatch,
  type Watcher,
  watch,
} from '../../../runtime/internal.js';
import { DataMessage } from '../../../transports/socket/inbox.js';
import { OwnedSocket } from '../../../transports/socket/socket.js';
import type { SocketMessage } from '../../../transports/socket/types.js';
import { type AskProxy, isPermanent } from '../dial/dial.js';
import { ClientError, type Failure } from '../errors.js';
import type { ClientSettings, Destination } from '../options.js';
import type { Origin } from '../origin.js';
import { publishPhase } from '../phases.js';
import { Http1ClientSession } from '../session/http1.js';
import { Http2ClientSession } from '../session/http2.js';
import { type ClientSession, SERVER_CLOSED, type SessionHost, unsendable } from '../session/session.js';
import { makeRequest } from '../stream/request.js';
import { ClientRequestStream } from '../stream/stream.js';
import { Dialer, type DialerHost, type Dialled } from './dialer.js';
import { RequestQueue } from './request-queue.js';
import { SessionSet, STALL_TIMEOUT } from './session-set.js';

/** Observes the state of a connection. The observer is the connection's handle or its pool. */
export interface ConnectionObserver {
  /** Whether to reconnect even with no request waiting. */
  readonly wantsUp: boolean;
  onUp(connection: Connection): void;
  onDown(
    connection: Connection,
    session: ClientSession,
    killed: ClientRequestStream[],
    unprocessed: ClientRequestStream[],
  ): void;
  /** Called when connecting has failed in a way that a retry would not fix, or when the connection has ended. */
  onFailure(connection: Connection, failure: Failure): void;
  /** Called at the end of each turn. */
  onTurn?(connection: Connection): void;
}

const UNOBSERVED: ConnectionObserver = { wantsUp: false, onUp() {}, onDown() {}, onFailure() {} };

const WAKE = Symbol('wake');
const TIMERS = Symbol('timers');
const GAVE_UP = shutdown('connect_failed');
const OWNER_ENDED = shutdown('owner_ended');
/** A session that is lost sooner than this, without having had a response, counts as a failed attempt to connect. */
const MIN_HEALTHY_UPTIME = 1000;
const SOCKET_LIMITS = { maxSendQueue: Infinity, lingerTimeout: 0, maxLingerTime: 0, handshakeTimeout: 0 };

/**
 * The behaviour of a client connection's process. It keeps a session to one origin and gives it the queued requests. It
 * dials a new session when the current one is lost or can take no more streams.
 */
export class Connection implements Behaviour, SessionHost, DialerHost, Watcher, Disposable {
  readonly origin: Origin;
  readonly settings: ClientSettings;
  readonly process: ActorProcess;
  readonly waiting: RequestQueue;
  readonly sessions = new SessionSet();
  readonly dialer = new Dialer(this);
  now = 0;
  isUp = false;
  /** The reason that the connection will exit with. It is set once the connection takes no more requests. */
  closing: ExitReason | undefined = undefined;
  owner: Process | undefined = undefined;
  readonly #observer: ConnectionObserver;
  readonly #timers: TimerSet<'settings' | 'sweep' | 'ping' | 'closing'>;
  /** Runs while requests wait behind others. It keeps the program alive, which a socket that is not read does not. */
  readonly #stall = new Deadline(() => this.process.deliver(() => this.sessions.retireIfStalled(this.now)));
  #due: ClientSession[] = [];
  #isWakeDue = false;
  #isFirstAttempt = true;
  #connectedAt = 0;
  #killed: ClientRequestStream[] = [];
  #unprocessed: ClientRequestStream[] = [];
  /** A dialled stream that is not yet a session. It must be closed if the process ends first. */
  #unclaimed: Dialled | undefined = undefined;
  #lastFailure: Failure | undefined = undefined;
  /** An HTTP/1 connection for the upgrades that the server does not accept over HTTP/2. */
  #sibling: Connection | undefined = undefined;

  constructor({ origin, settings }: Destination, observer: ConnectionObserver, parent?: Process, label = 'client') {
    this.origin = origin;
    this.settings = settings;
    this.#observer = observer;
    this.process = new ActorProcess({ label, parent }, this);
    this.waiting = new RequestQueue(settings, () => this.wake());
    this.#timers = new TimerSet(() => this.process.deliver(TIMERS), false);
    this.process.own(this);
  }

  readonly askProxy: AskProxy = (proxy, endpoint) => {
    const connection = new Connection(proxy, UNOBSERVED, undefined, 'proxy');
    const stream = new ClientRequestStream(proxy, makeRequest(proxy, 'CONNECT', endpoint, undefined));
    connection.submit(stream);
    return { stream, close: () => connection.process.end(NORMAL) };
  };

  get hasGivenUp(): boolean {
    return (this.process.reason ?? this.closing) === GAVE_UP;
  }

  /** Why the connection refuses new requests, or undefined if it accepts them. */
  get refusal(): Failure | undefined {
    const { reason } = this.process;
    if (this.hasGivenUp)
      return { code: 'CLOSED', message: `The connection has given up. ${this.#lastFailure?.message}` };
    if (reason !== undefined) return { code: 'CLOSED', message: `The connection has ended: ${describeReason(reason)}` };
    return this.closing && { code: 'CLOSED', message: 'The connection is shutting down' };
  }

  submit(stream: ClientRequestStream): void {
    const { refusal } = this;
    if (refusal !== undefined) stream.fail(refusal);
    else this.waiting.add(stream);
    this.wake();
  }

  /** Whether a stream that is submitted now would be pipelined, rather than wait in the queue. */
  canPipeline(stream: ClientRequestStream): boolean {
    const { isUp, closing, sessions, waiting, settings } = this;
    if (!isUp || closing !== undefined || waiting.size >= settings.pipelining) return false;
    return sessions.current?.canPipeline([...waiting.all(), stream]) === true;
  }

  setOwner(owner: Process | undefined): void {
    if (this.owner !== undefined) unwatch(this.owner, this);
    this.owner = owner;
    if (owner !== undefined && this.process.alive) watch(owner, this);
    this.wake();
  }

  /** Called when the owner ends. */
  down(): void {
    this.beginShutdown(OWNER_ENDED);
  }

  wake(session?: ClientSession): void {
    if (session !== undefined && !session.isDue) {
      session.isDue = true;
      this.#due.push(session);
    }
    if (this.#isWakeDue) return;
    this.#isWakeDue = true;
    this.process.deliver(WAKE);
  }

  onDialled(outcome: Dialled | ClientError): void {
    this.process.deliver(() => (outcome instanceof ClientError ? this.#onFailure(outcome) : this.#session(outcome)));
    if (!(outcome instanceof ClientError)) this.#unclaimed = outcome;
  }

  reclaim(stream: ClientRequestStream, failure: Failure, isUnprocessed: boolean, wasReused: boolean): void {
    const isOurs = stream.sender === this.sessions.current && this.sessions.current?.spent !== undefined;
    if (isOurs && !stream.isClosed && !stream.incoming.hasArrived)
      (isUnprocessed ? this.#unprocessed : this.#killed).push(stream);
    const message = stream.wasRetried ? `${failure.message}, on its second and last attempt` : failure.message;
    if (this.process.alive && stream.takeRetry(isUnprocessed, wasReused)) this.waiting.add(stream, true);
    else stream.fail({ ...failure, message });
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

  beginShutdown(reason: ExitReason): boolean {
    if (this.closing !== undefined) return true;
    this.closing = reason;
    this.#timers.set('closing', performance.now() + this.settings.closeTimeout);
    for (const stream of [...this.waiting.all(), ...this.sessions.streams()]) stream.onShutdown?.();
    this.#sibling?.beginShutdown(NORMAL);
    this.wake();
    return true;
  }

  /** Accepts requests again, after the connection had given up on connecting. */
  cancelShutdown(): void {
    this.closing = undefined;
    this.dialer.failures = 0;
    this.#timers.clear('closing');
  }

  describe(): Record<string, unknown> {
    return { origin: this.origin.url, requests: this.sessions.streams().map(String) };
  }

  [Symbol.dispose](): void {
    const failure = this.refusal as Failure;
    for (const part of [this.dialer, this.waiting, this.#timers, this.#stall]) part[Symbol.dispose]();
    this.#unclaimed?.stream.destroy();
    this.#sibling?.process.end(NORMAL);
    if (this.owner !== undefined) unwatch(this.owner, this);
    for (const session of this.sessions) session.close(failure);
    this.waiting.failAll(failure);
    this.#observer.onFailure(this, failure);
    publishPhase(this, 'terminate');
  }

  #session({ stream, hold, protocol }: Dialled): void {
    this.#unclaimed = undefined;
    const socket = new OwnedSocket(stream, this.process, { ...SOCKET_LIMITS, sendTimeout: this.settings.sendTimeout });
    const session =
      protocol === 'http2'
        ? new Http2ClientSession(this, { socket, hold })
        : new Http1ClientSession(this, { socket, hold }, protocol);
    // This behaviour closes the sockets itself, so that each session can first send its last bytes, such as GOAWAY.
    this.process.disown(socket);
    this.dialer.stop();
    this.sessions.add(session);
    this.#connectedAt = this.now;
    this.#timers.set('settings', this.now + this.settings.handshakeTimeout);
    if (stream.destroyed || stream.readableEnded) session.close(SERVER_CLOSED);
    this.wake(session);
  }

  #onFailure(error: ClientError | Failure): void {
    const failure = { code: error.code, message: error.message, cause: error.cause, status: error.status };
    const mayRetry = this.dialer.noteFailure();
    this.dialer.stop();
    this.#lastFailure = failure;
    this.#isFirstAttempt = false;
    if (mayRetry && !(error instanceof ClientError && isPermanent(error))) return;
    this.waiting.failAll(failure);
    this.#observer.onFailure(this, failure);
    if (!mayRetry) this.beginShutdown(GAVE_UP);
  }

  #onSocket(message: SocketMessage): void {
    const session = this.sessions.of(message?.socket);
    if (session === undefined) return;
    if (message instanceof DataMessage) session.receive(message.data);
    else if (message.type === 'end') session.receiveEnd();
    else if (message.type === 'closed') session.close(lossOf(message.error));
    if (!session.isDue) this.#due.push(session);
    session.isDue = true;
  }

  #onTimers(): void {
    const { now, sessions, settings } = this;
    for (const timer of this.#timers.takeDue(now)) {
      if (timer === 'closing') this.process.end(this.closing as ExitReason);
      else if (timer === 'sweep') this.#timers.set('sweep', Math.max(sessions.sweep(now), now + sessions.size));
      else if (timer === 'ping') for (const session of sessions) session.tick(this.#observer.wantsUp);
      else if (sessions.current?.isReady === false) {
        sessions.current.close({
          code: 'CONNECT_TIMEOUT',
          message: `The server sent no settings in ${settings.handshakeTimeout} ms`,
        });
      }
    }
    for (const session of sessions) this.wake(session);
  }

  #advance(): void {
    const { sessions, waiting } = this;
    for (const session of this.#due.splice(0)) {
      session.isDue = false;
      session.advance();
      if (session.spent === undefined || session.size > 0) continue;
      if (!session.isClosed) session.close(session.spent);
      sessions.remove(session);
    }
    if (sessions.current !== undefined) this.#review(sessions.current);
    this.#observer.onTurn?.(this);
    if (sessions.current !== undefined && waiting.size > 0) this.#dispatch(sessions.current);
    this.#watchForStall();
    if (sessions.size > 0 && !this.#timers.has('ping'))
      this.#timers.set('ping', this.now + this.settings.pingInterval / 4);

    // Dialling keeps a script alive, so only the very first attempt is made without a request or observer waiting.
    const isWanted =
      waiting.size > 0 || (this.closing === undefined && (this.#isFirstAttempt || this.#observer.wantsUp));
    if (!isWanted) this.dialer.stop();
    else if (sessions.current === undefined) this.dialer.start();
    if (
      this.closing !== undefined &&
      waiting.size === 0 &&
      sessions.streams().length === 0 &&
      !this.#sibling?.process.alive
    ) {
      this.process.end(this.closing);
    }
  }

  #review(session: ClientSession): void {
    if (session.isReady && !this.isUp) {
      this.isUp = true;
      this.#isFirstAttempt = false;
      publishPhase(this, 'up');
      this.#observer.onUp(this);
      session.isReused = this.waiting.size === 0;
    }
    if (session.hasServed) this.dialer.failures = 0;
    if (session.spent === undefined) return;
    const wasUp = this.isUp;
    this.sessions.current = undefined;
    this.isUp = false;
    this.wake(session);
    if (wasUp) publishPhase(this, 'down');
    if (wasUp) this.#observer.onDown(this, session, this.#killed.splice(0), this.#unprocessed.splice(0));
    const wasOurDoing = session.spent.code === 'CANCELLED' || session.spent.code === 'CLOSED';
    if (session.hasServed || wasOurDoing || (wasUp && this.now - this.#connectedAt > MIN_HEALTHY_UPTIME))
      this.dialer.failures = 0;
    else this.#onFailure(session.spent);
  }

  #dispatch(session: ClientSession): void {
    const { waiting, now } = this;
    const timers = this.#timers;
    while (waiting.size > 0 && (session.capacity > 0 || this.#canPipelineNext(session))) {
      const stream = waiting.shift() as ClientRequestStream;
      this.wake(session);
      if (!session.takes(stream)) {
        this.#divert(stream);
        continue;
      }
      stream.sender = session;
      stream.lastActiveAt = now;
      timers.setBy('sweep', now + stream.request.inactivityTimeout);
      try {
        session.send(stream);
      } catch (error) {
        stream.fail(unsendable(error));
      }
    }
  }

  #watchForStall(): void {
    const session = this.sessions.current;
    const isBlocking = session !== undefined && (this.waiting.size > 0 || session.hasPipelined);
    if (isBlocking && !this.#stall.isSet) this.#stall.set(STALL_TIMEOUT);
    else if (!isBlocking && this.#stall.isSet) this.#stall[Symbol.dispose]();
  }

  #canPipelineNext(session: ClientSession): boolean {
    return this.settings.pipelining > 1 && session.canPipeline([this.waiting.peek() as ClientRequestStream]);
  }

  #divert(stream: ClientRequestStream): void {
    if (!this.settings.protocols.includes('http1')) {
      stream.fail({
        code: 'UNSUPPORTED',
        message: 'The server takes no upgrade over HTTP/2, and protocols has no http1',
      });
      return;
    }
    if (this.#sibling === undefined || this.#sibling.refusal !== undefined) {
      const observer = { ...UNOBSERVED, onFailure: () => this.wake() };
      this.#sibling = new Connection(
        { origin: this.origin, settings: { ...this.settings, protocols: ['http1'] } },
        observer,
      );
    }
    this.#sibling.submit(stream);
  }
}

function lossOf(cause: Error | undefined): Failure {
  return cause === undefined
    ? SERVER_CLOSED
    : { code: 'CONNECTION_LOST', message: `The connection was lost: ${cause.message}`, cause };
}
