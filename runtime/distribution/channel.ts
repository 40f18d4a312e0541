import { type Flushable, flushWhenIdle } from '../process/scheduler.js';
import type { Carrier } from './carrier.js';
import { type SignalsPacket, VERSION } from './packets.js';

/** Room for all of a packet but its signals. */
export const OVERHEAD = 256;
/** Signals are gathered into packets of about this length. */
const BATCH = 64 * 1024;
/** Senders are asked to wait while the peer has yet to confirm this much, and it confirms each quarter. */
const WINDOW = 1024 * 1024;
/** The most that senders who do not wait may get ahead of a peer. */
const MAX_UNCONFIRMED = 64 * 1024 * 1024;

/**
 * Signals to and from one node, in order and with no gap, over a carrier that may lose packets. It mends nothing: a loss
 * is reported, and the channel is over.
 *
 * Each end numbers its channels by an epoch, so that a packet of one that is over is never taken for the next's.
 */
export class Channel implements Flushable {
  readonly epoch: number;
  readonly #carrier: Pick<Carrier, 'send' | 'maxPacket'>;
  readonly #from: string;
  readonly #to: string;
  #peerEpoch = 0;
  #nextOut = 0;
  #nextIn = 0;
  #batch = '';
  #isFlushDue = false;
  #isClosed = false;
  /** Lengths of packets, in all: sent and confirmed by the peer; received, and confirmed to it. */
  #sent = 0;
  #confirmed = 0;
  #got = 0;
  #told = 0;
  #room: { readonly promise: Promise<void>; readonly open: () => void } | undefined = undefined;

  constructor(carrier: Pick<Carrier, 'send' | 'maxPacket'>, from: string, to: string, epoch: number) {
    this.#carrier = carrier;
    this.#from = from;
    this.#to = to;
    this.epoch = epoch;
  }

  get isOverfull(): boolean {
    return this.#sent - this.#confirmed > MAX_UNCONFIRMED;
  }

  /** Defined while the peer is behind. */
  get room(): Promise<void> | undefined {
    if (this.#isClosed || this.#sent - this.#confirmed < WINDOW) return undefined;
    if (this.#room === undefined) {
      let open!: () => void;
      const promise = new Promise<void>((resolve) => {
        open = resolve;
      });
      this.#room = { promise, open };
    }
    return this.#room.promise;
  }

  /** The signals of one run of the scheduler leave together. */
  post(signal: string): void {
    const batch = Math.min(BATCH, (this.#carrier.maxPacket - OVERHEAD) / 3);
    if (this.#batch !== '' && this.#batch.length + signal.length >= batch) this.beat();
    this.#batch += (this.#batch && ',') + signal;
    this.#flushSoon();
  }

  flush(): void {
    this.#isFlushDue = false;
    if (this.#batch !== '' || this.#owesConfirmation) this.beat();
  }

  /** Sends a packet now, even an empty one: its number shows whether the last arrived. */
  beat(): void {
    const numbers = `"epoch":${this.epoch},"toEpoch":${this.#peerEpoch},"seq":${this.#nextOut++},"got":${this.#got}`;
    const packet = `{"v":${VERSION},"type":"orders","from":"${this.#from}",${numbers},"orders":[${this.#batch}]}`;
    this.#batch = '';
    this.#sent += packet.length;
    this.#told = this.#got;
    if (!this.#isClosed) this.#carrier.send(packet, this.#to);
  }

  /**
   * `stale` is a packet of a channel that is over. After a `gap` this one is over too, and so it is when the peer has
   * `begun anew`, in which case the packet is for the next.
   */
  accept({ epoch, toEpoch, seq, got }: SignalsPacket, length: number): 'next' | 'stale' | 'gap' | 'begun anew' {
    if ((toEpoch !== 0 && toEpoch !== this.epoch) || epoch < this.#peerEpoch) return 'stale';
    if (this.#peerEpoch !== 0 && epoch > this.#peerEpoch) return 'begun anew';
    if (seq !== this.#nextIn) return this.#peerEpoch === 0 && toEpoch === 0 ? 'stale' : 'gap';
    this.#peerEpoch = epoch;
    this.#nextIn++;
    this.#got += length;
    this.#confirmed = got;
    if (this.#sent - got < WINDOW) this.#openRoom();
    if (this.#owesConfirmation) this.#flushSoon();
    return 'next';
  }

  close(): void {
    this.#isClosed = true;
    this.#openRoom();
  }

  get #owesConfirmation(): boolean {
    return this.#got - this.#told >= WINDOW / 4;
  }

  #flushSoon(): void {
    if (!this.#isFlushDue) flushWhenIdle(this);
    this.#isFlushDue = true;
  }

  #openRoom(): void {
    this.#room?.open();
    this.#room = undefined;
  }
}
