import { type Flushable, flushWhenIdle } from '../process/scheduler.js';
import type { Carrier } from './carrier.js';
import { type SignalsPacket, VERSION } from './packets.js';

/** The space reserved in a packet for everything except its signals. */
export const OVERHEAD = 256;
/** Signals are gathered into packets of about this length. */
const BATCH = 64 * 1024;
/** Senders are asked to wait while this much is unacknowledged. The peer acknowledges after each quarter of it. */
const WINDOW = 1024 * 1024;
/** The limit on unacknowledged data, which only senders that do not wait can reach. Beyond it the peer is dropped. */
const MAX_UNACKED = 64 * 1024 * 1024;

/**
 * Carries signals to and from one node, in order and with no gaps, over a carrier that may lose packets. It does not
 * retransmit: a loss is reported, and ends the channel.
 *
 * Each end gives its channels increasing epoch numbers, so that a packet from an ended channel is never mistaken for a
 * packet of the next channel.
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
  /** Running totals of packet lengths: sent, acknowledged by the peer, received, and acknowledged to the peer. */
  #sent = 0;
  #acked = 0;
  #received = 0;
  #ackedToPeer = 0;
  #room: { readonly promise: Promise<void>; readonly open: () => void } | undefined = undefined;

  constructor(carrier: Pick<Carrier, 'send' | 'maxPacket'>, from: string, to: string, epoch: number) {
    this.#carrier = carrier;
    this.#from = from;
    this.#to = to;
    this.epoch = epoch;
  }

  get isOverfull(): boolean {
    return this.#sent - this.#acked > MAX_UNACKED;
  }

  /** While the send window is full, a promise that resolves when it has room. */
  get room(): Promise<void> | undefined {
    if (this.#isClosed || this.#sent - this.#acked < WINDOW) return undefined;
    if (this.#room === undefined) {
      let open!: () => void;
      const promise = new Promise<void>((resolve) => {
        open = resolve;
      });
      this.#room = { promise, open };
    }
    return this.#room.promise;
  }

  /** Queues a signal. The signals from one run of the scheduler are sent together. */
  post(signal: string): void {
    const batch = Math.min(BATCH, (this.#carrier.maxPacket - OVERHEAD) / 3);
    if (this.#batch !== '' && this.#batch.length + signal.length >= batch) this.beat();
    this.#batch += (this.#batch && ',') + signal;
    this.#flushSoon();
  }

  flush(): void {
    this.#isFlushDue = false;
    if (this.#batch !== '' || this.#isAckDue) this.beat();
  }

  /** Sends a packet now, even an empty one. Its sequence number shows the peer whether the previous packet was lost. */
  beat(): void {
    const got = this.#received;
    const numbers = `"epoch":${this.epoch},"toEpoch":${this.#peerEpoch},"seq":${this.#nextOut++},"got":${got}`;
    const packet = `{"v":${VERSION},"type":"orders","from":"${this.#from}",${numbers},"orders":[${this.#batch}]}`;
    this.#batch = '';
    this.#sent += packet.length;
    this.#ackedToPeer = this.#received;
    if (!this.#isClosed) this.#carrier.send(packet, this.#to);
  }

  /**
   * Classifies an incoming packet. `next` is the expected packet, and `stale` belongs to a channel that has ended.
   * `gap` means that a packet was lost, which ends this channel. `reopened` means that the peer has opened a new
   * channel, which also ends this one; the packet belongs to the new channel.
   */
  accept({ epoch, toEpoch, seq, got }: SignalsPacket, length: number): 'next' | 'stale' | 'gap' | 'reopened' {
    if ((toEpoch !== 0 && toEpoch !== this.epoch) || epoch < this.#peerEpoch) return 'stale';
    if (this.#peerEpoch !== 0 && epoch > this.#peerEpoch) return 'reopened';
    if (seq !== this.#nextIn) return this.#peerEpoch === 0 && toEpoch === 0 ? 'stale' : 'gap';
    this.#peerEpoch = epoch;
    this.#nextIn++;
    this.#received += length;
    this.#acked = got;
    if (this.#sent - got < WINDOW) this.#openRoom();
    if (this.#isAckDue) this.#flushSoon();
    return 'next';
  }

  close(): void {
    this.#isClosed = true;
    this.#openRoom();
  }

  get #isAckDue(): boolean {
    return this.#received - this.#ackedToPeer >= WINDOW / 4;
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
