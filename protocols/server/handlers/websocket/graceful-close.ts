import { OneShotTimer, type Process } from '../../../../runtime/internal.js';
import type { OwnedSocket } from '../../../../transports/socket/socket.js';
import type { Machine } from '../../../wire/websocket/machine.js';

const LAST_PING = Buffer.from('closing');

/** A step of the close. It goes through the session's mailbox, so that earlier messages are handled first. */
export class CloseStep {
  readonly run: () => void;

  constructor(run: () => void) {
    this.run = run;
  }
}

/**
 * Counts the client's unanswered messages, and delays the close frame until they are answered. No message can be sent
 * after that frame (RFC 6455 §5.5.1), so a message handled later could never be answered. The states are:
 *
 * 1. `reading`: a ping has been sent. Its pong arrives after every frame that the client had sent by then.
 * 2. `answering`: no further frame is handled. Messages from other processes still are, since they may be replies.
 * 3. `closing`: the close frame follows the messages that are already in the mailbox.
 */
export class GracefulClose {
  readonly #socket: OwnedSocket;
  readonly #machine: Machine;
  readonly #process: Process;
  #state: 'open' | 'reading' | 'answering' | 'closing' = 'open';
  /** How many more messages have been received than sent. Replies are not matched to individual messages. */
  #unanswered = 0;
  #hasAnswered = false;
  /** How many promises given to `waitUntil` have not settled. */
  #work = 0;
  #isOverdue = false;
  #sendClose: (() => void) | undefined = undefined;

  constructor(socket: OwnedSocket, machine: Machine) {
    this.#socket = socket;
    this.#machine = machine;
    this.#process = socket.owner;
  }

  get isTooLateToAnswer(): boolean {
    return this.#state === 'answering' || this.#state === 'closing';
  }

  /** Whether the session has received messages and has never answered one. Such a session has no reply to lose. */
  get isOneWay(): boolean {
    return this.#unanswered > 0 && !this.#hasAnswered;
  }

  onTaken(): void {
    this.#unanswered++;
  }

  onSent(): void {
    if (this.#unanswered === 0) return;
    this.#unanswered--;
    this.#hasAnswered = true;
    this.#review();
  }

  /** Returns false for a pong that answers another ping. */
  onPong(data: Buffer): boolean {
    if (this.#state === 'open' || !data.equals(LAST_PING)) return false;
    this.#stopReading();
    return true;
  }

  waitUntil(work: PromiseLike<unknown>): void {
    this.#work++;
    work.then(
      () => {
        this.#work--;
        this.#review();
      },
      (error) => this.#process.crash(error),
    );
  }

  /** `grace` bounds the wait for the pong and for replies. `limit` bounds everything, `waitUntil` included. */
  begin(sendClose: () => void, grace: number, limit: number): void {
    if (this.#state !== 'open') return;
    this.#state = 'reading';
    this.#sendClose = sendClose;
    if (grace > 0) this.#machine.sendControl('ping', LAST_PING);
    this.#expireAfter(grace);
    this.#after(limit, () => this.#close());
  }

  #expireAfter(grace: number): void {
    this.#after(grace, () => {
      // The pong may be among the bytes that are still unread because a callback is slow.
      if (this.#state === 'reading' && this.#socket.hasUndelivered) return this.#expireAfter(grace);
      this.#post(() => {
        this.#isOverdue = true;
        this.#stopReading();
      });
    });
  }

  #stopReading(): void {
    if (this.#state === 'reading') this.#state = 'answering';
    this.#review();
  }

  #review(): void {
    if (this.#state === 'answering' && this.#work === 0 && (this.#unanswered === 0 || this.#isOverdue)) this.#close();
  }

  #close(): void {
    this.#state = 'closing';
    this.#post(() => this.#sendClose?.());
  }

  #after(ms: number, then: () => void): void {
    const timer = new OneShotTimer(ms, () => {
      this.#process.disown(timer);
      then();
    });
    this.#process.own(timer);
  }

  #post(run: () => void): void {
    this.#process.deliver(new CloseStep(run));
  }
}
