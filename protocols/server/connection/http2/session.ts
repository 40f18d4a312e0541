import { shutdown, TimerSet } from '../../../../runtime/internal.js';
import type { OwnedSocket } from '../../../../transports/socket/socket.js';
import { Fault } from '../../../wire/http/fault.js';
import { emptyRecord } from '../../../wire/http/fields.js';
import type { RequestHead } from '../../../wire/http/request-head.js';
import type { MachineEvent } from '../../../wire/http2/events.js';
import { type RequestEvent, ServerMachine } from '../../../wire/http2/server-machine.js';
import type { Http2Stream } from '../../../wire/http2/stream.js';
import { Violation } from '../../../wire/http2/violation.js';
import type { PushCommand } from '../../stream/commands.js';
import type { SessionHost } from '../session.js';
import { CLIENT_LEFT, type ServerSession } from '../session.js';
import { publishViolation } from './events.js';
import { Exchange, type ExchangeHost } from './exchange.js';
import { promisedRequest } from './push.js';

/** How many bytes of response bodies are framed at a time. The next batch waits until the socket has sent this one. */
const BATCH = 256 * 1024;
/**
 * Reading pauses while this many bytes are unsent. Bodies alone never reach this limit, but replies to a peer that does
 * not read can.
 */
const MAX_UNSENT = 1024 * 1024;
/**
 * How long data is held back in the hope of a larger window, in milliseconds. The wait is bounded because a peer may
 * open the window only after its last byte is used.
 */
const HOLD = 20;
/** The minimum pause between two sweeps for expired streams, in milliseconds per open stream. */
const SWEEP_PAUSE = 0.1;

type Timer = 'preface' | 'settings' | 'block' | 'idle' | 'hold' | 'sweep' | 'goaway' | 'giveUp';

/**
 * HTTP/2 on a server's connection. Input and commands are handled as they arrive. All other work is deferred to a
 * single `catchUp`, which runs after the messages already in the mailbox, so that their frames are written together.
 */
export class Http2ServerSession implements ServerSession, ExchangeHost {
  readonly connection: SessionHost;
  readonly machine: ServerMachine<Exchange>;
  lastSentAt = 0;
  readonly #socket: OwnedSocket;
  readonly #timers: TimerSet<Timer>;
  readonly #scheduleCatchUp: () => void;
  /** Requests that wait for a slot, oldest first. The machine's limit on open streams bounds their number. */
  readonly #waiting = new Map<Http2Stream<Exchange>, RequestHead>();
  #touched: Exchange[] = [];
  #hasPendingWork = true;
  #isCatchUpDue = false;
  #awaitsSocket = false;
  #reading = true;
  #peerEnded = false;
  #timedBlock = -1;
  /** The steps of a graceful close (RFC 9113 §6.8): `announced` follows the first GOAWAY, and `final` the second. */
  #state: 'open' | 'announced' | 'final' = 'open';
  #isStopping = false;
  #requests = 0;

  constructor(connection: SessionHost) {
    const { socket, settings } = connection;
    this.connection = connection;
    this.machine = new ServerMachine(settings, socket);
    this.#socket = socket;
    this.#scheduleCatchUp = connection.deferred(() => this.#catchUp());
    this.#timers = new TimerSet(connection.deferred(() => this.#onTimers()));
    this.#startTimer('preface', settings.prefaceTimeout);
    this.#startTimer('settings', settings.settingsTimeout);
    socket.onCut = () => this.#cut('killed');
    socket.setActive(true);
    if (socket.tls?.version === 'TLSv1' || socket.tls?.version === 'TLSv1.1') this.#fail(new Violation('OLD_TLS'));
  }

  /** Serves the request that asked for HTTP/2 by `Upgrade`. */
  adopt(head: RequestHead, settings: Buffer): void {
    const headers = Object.assign(emptyRecord<string>(), head.headers);
    for (const name of ['connection', 'upgrade', 'http2-settings']) delete headers[name];
    this.#admit(this.machine.upgrade(head.method, settings), { ...head, headers, version: 'HTTP/2' });
  }

  receive(data: Buffer): void {
    const { machine } = this;
    this.#hasPendingWork = true;
    machine.receive(data, performance.now());
    while (this.#socket.state === 'open') {
      const event = machine.next();
      if (event === undefined) return;
      this.#onEvent(event);
    }
  }

  receiveEnd(): void {
    this.#peerEnded = true;
    this.#hasPendingWork = true;
  }

  drain(idleGrace: number): void {
    this.#announce(Math.min(idleGrace, this.connection.settings.goawayInitialTimeout));
  }

  stop(): void {
    const { goawayInitialTimeout, goawayCompleteTimeout } = this.connection.settings;
    this.#isStopping = true;
    if (this.#state === 'final') this.#startTimer('giveUp', goawayCompleteTimeout);
    else this.#announce(goawayInitialTimeout);
  }

  advance(): void {
    if (this.#isCatchUpDue || this.#socket.state !== 'open') return;
    const mayStart = this.#waiting.size > 0 && !this.connection.isFull;
    if (!this.#hasPendingWork && !mayStart && this.#touched.length === 0) return;
    this.#isCatchUpDue = true;
    this.#scheduleCatchUp();
  }

  [Symbol.dispose](): void {
    this.#timers[Symbol.dispose]();
    this.#close(true);
  }

  touch(exchange: Exchange): void {
    if (exchange.isTouched) return;
    exchange.isTouched = true;
    this.#touched.push(exchange);
  }

  push(parent: Http2Stream<Exchange>, origin: RequestHead, command: PushCommand): void {
    if (this.#state !== 'open') return;
    const { request, head } = promisedRequest(command, origin, this.#socket.tls ? 'https' : 'http');
    const stream = this.machine.sendPromise(parent, request);
    if (stream === undefined) return;
    // The pushed stream starts later, because another stream's commands are being executed now.
    this.touch(new Exchange(this, stream));
    this.#waiting.set(stream, head);
  }

  #onEvent(event: RequestEvent<Exchange> | MachineEvent<Exchange>): void {
    switch (event.type) {
      case 'request':
        this.#admit(event.stream, event.head);
        break;
      case 'data':
        event.stream.owner?.onData(event.data, event.trailers);
        break;
      case 'refused':
        new Exchange(this, event.stream).refuse(event.fault, event.target);
        break;
      case 'reset':
        this.#onClosed(event.stream, CLIENT_LEFT);
        break;
      case 'streamError':
        publishViolation(event.violation, this.connection.peer);
        if (event.stream !== undefined) this.#onClosed(event.stream, shutdown(event.violation.code));
        break;
      case 'connectionError':
        this.#fail(event.violation);
        break;
      case 'goaway':
        for (const stream of event.unprocessed) this.#onClosed(stream, CLIENT_LEFT);
        if (event.code !== 'NO_ERROR') this.#close();
        break;
    }
  }

  #admit(stream: Http2Stream<Exchange>, head: RequestHead): void {
    const { maxKeepalive, goawayInitialTimeout } = this.connection.settings;
    if (++this.#requests === maxKeepalive) this.#announce(goawayInitialTimeout);
    const exchange = new Exchange(this, stream);
    const isTooLarge = (head.bodyLength ?? 0) > this.connection.settings.maxBodySize;
    if (isTooLarge) exchange.refuse(new Fault('BODY_TOO_LARGE'), head.qs ? `${head.path}?${head.qs}` : head.path, head);
    else if (this.#waiting.size > 0 || this.connection.isFull) this.#waiting.set(stream, head);
    else exchange.start(head);
  }

  #onClosed(stream: Http2Stream<Exchange>, reason = CLIENT_LEFT): void {
    this.#waiting.delete(stream);
    stream.owner?.onClosed(reason);
  }

  #catchUp(): void {
    const { machine } = this;
    const socket = this.#socket;
    this.#isCatchUpDue = false;
    this.#hasPendingWork = false;
    if (socket.state !== 'open') return;
    const now = performance.now();
    this.#startWaiting();
    if (!socket.isCongested) this.#sendBodies(now);
    this.#settleExchanges(now);
    machine.flush();
    if (machine.streams.size === 0 && (this.#state === 'final' || this.#peerEnded)) {
      this.#close();
      return;
    }
    const reading = socket.unsent < MAX_UNSENT;
    if (reading !== this.#reading) socket.setActive(reading);
    this.#reading = reading;
    if (machine.canSend || socket.isCongested) this.#awaitSocket();
    this.#setTimers(now);
  }

  #startWaiting(): void {
    for (const [stream, head] of this.#waiting) {
      if (this.connection.isFull) return;
      this.#waiting.delete(stream);
      stream.owner?.start(head);
    }
  }

  #sendBodies(now: number): void {
    if (!this.machine.canSend) return;
    this.lastSentAt = now;
    for (const stream of this.machine.sendQueued(BATCH)) stream.owner?.onProgress();
  }

  #settleExchanges(now: number): void {
    const touched = this.#touched;
    this.#touched = [];
    let due = Infinity;
    for (const exchange of touched) {
      exchange.isTouched = false;
      exchange.settle(now, this.#state === 'final');
      due = Math.min(due, exchange.due);
    }
    this.#timers.setBy('sweep', due);
  }

  #awaitSocket(): void {
    if (this.#awaitsSocket) return;
    this.#awaitsSocket = true;
    this.#socket.whenSent(
      this.connection.deferred(() => {
        this.#awaitsSocket = false;
        this.#hasPendingWork = true;
      }),
    );
  }

  #startTimer(timer: Timer, ms: number): void {
    this.#timers.setBy(timer, performance.now() + ms);
  }

  #setTimers(now: number): void {
    const { machine } = this;
    const { settings } = this.connection;
    const timers = this.#timers;
    if (machine.outflow.isHolding) timers.setBy('hold', now + HOLD);
    else timers.clear('hold');
    if (machine.isMidBlock && this.#timedBlock !== machine.blockCount) {
      this.#timedBlock = machine.blockCount;
      timers.set('block', now + settings.requestTimeout);
    }
    // The idle timer is not needed for a slow reader, which the socket times, or an open stream, which its exchange
    // times.
    if (this.#socket.isCongested) timers.clear('idle');
    else if (this.#peerEnded) timers.set('idle', now + settings.halfCloseTimeout);
    else if (machine.streams.size > 0) timers.clear('idle');
    else timers.set('idle', now + (machine.hasReceivedGoaway ? settings.goawayInitialTimeout : settings.idleTimeout));
  }

  #onTimers(): void {
    const now = performance.now();
    for (const timer of this.#timers.takeDue(now)) {
      if (this.#socket.state === 'open') this.#onTimer(timer, now);
    }
  }

  #onTimer(timer: Timer, now: number): void {
    const { machine } = this;
    switch (timer) {
      case 'preface':
        if (!machine.hasPreface) this.#fail(new Violation('PREFACE_TIMEOUT'));
        break;
      case 'settings':
        if (!machine.isAcknowledged) this.#fail(new Violation('SETTINGS_TIMEOUT'));
        break;
      case 'block':
        if (this.#timedBlock === machine.blockCount) this.#fail(new Violation('BLOCK_TIMEOUT'));
        break;
      case 'idle':
        if (this.#peerEnded || (machine.hasReceivedGoaway && machine.streams.size === 0)) this.#close();
        else if (machine.streams.size === 0) this.#announce(this.connection.settings.goawayInitialTimeout);
        break;
      case 'hold':
        machine.outflow.release();
        this.#hasPendingWork = true;
        break;
      case 'sweep':
        this.#sweep(now);
        break;
      case 'goaway':
        this.#finalise();
        break;
      case 'giveUp':
        this.#cut('shutdown');
    }
  }

  /** Expires overdue streams. They have no timers of their own, since nearly all end long before a timer would fire. */
  #sweep(now: number): void {
    const { streams } = this.machine;
    let next = Infinity;
    for (const stream of streams) {
      const exchange = stream.owner as Exchange;
      // An exchange that awaits `settle` has made progress, or is about to have its deadline recomputed.
      if (exchange.isTouched) continue;
      if (exchange.due > now) {
        next = Math.min(next, exchange.due);
        continue;
      }
      this.#waiting.delete(stream);
      exchange.expire();
      this.touch(exchange);
    }
    this.#timers.setBy('sweep', Math.max(next, now + streams.size * SWEEP_PAUSE));
  }

  #announce(grace: number): void {
    if (this.#state === 'final') return;
    if (this.#state === 'open') this.machine.sendGoawayNotice();
    this.#state = 'announced';
    this.#hasPendingWork = true;
    this.#startTimer('goaway', grace);
  }

  #finalise(): void {
    this.machine.sendGoaway();
    this.#state = 'final';
    this.#hasPendingWork = true;
    for (const { owner } of this.machine.streams) this.touch(owner as Exchange);
    if (this.#isStopping) this.#startTimer('giveUp', this.connection.settings.goawayCompleteTimeout);
  }

  #fail(violation: Violation): void {
    publishViolation(violation, this.connection.peer);
    this.machine.fail(violation);
    this.#cut(violation.code);
  }

  /** Closes the connection although its client is still waiting. */
  #cut(reason: string): void {
    for (const { owner } of this.machine.streams) owner?.noteCut(reason);
    this.#close();
  }

  /**
   * Resets open streams before a close. Node's client treats a close after GOAWAY as the end of each response, and
   * raises no error for CANCEL, so an incomplete response gets INTERNAL_ERROR.
   */
  #resetStreams(isKilled: boolean): void {
    for (const stream of this.machine.streams) {
      // A response that has not begun cannot look complete. Its client should see a lost connection, and may then
      // retry.
      if (isKilled && stream.local === 'idle' && !this.#waiting.has(stream)) continue;
      const code = this.#waiting.has(stream)
        ? 'REFUSED_STREAM'
        : stream.local === 'done'
          ? 'NO_ERROR'
          : 'INTERNAL_ERROR';
      stream.owner?.reset(code);
    }
  }

  #close(isKilled = false): void {
    const { machine } = this;
    if (this.#socket.state !== 'open') return;
    if (!machine.hasFailed) this.#resetStreams(isKilled);
    if (this.#state !== 'final' && !machine.hasFailed && !isKilled) machine.sendGoaway();
    machine.flush();
    this.#timers[Symbol.dispose]();
    this.#socket.beginClose();
    for (const stream of machine.streams) this.#onClosed(stream);
  }
}
