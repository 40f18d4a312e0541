import { type Flushable, flushWhenIdle } from '../process/scheduler.js';
import type { Carrier } from './carrier.js';
import { type ResendPacket, type SignalsPacket, VERSION } from './packets.js';
import { ResendQueue } from './resend-queue.js';

/** The space reserved in a packet for everything except its signals. */
export const OVERHEAD = 256;
/** Signals are gathered into packets of about this length. */
const BATCH = 64 * 1024;
/** Senders are asked to wait while this much is unacknowledged. The peer acknowledges after each quarter of it. */
const WINDOW = 1024 * 1024;
/** The limit on unacknowledged data, which only senders that do not wait can reach. Beyond it the peer is dropped. */
const MAX_UNACKED = 64 * 1024 * 1024;
/** Between two heartbeats, a channel answers this many requests to resend that acknowledge nothing new. */
const MAX_REPEATS = 3;

type ChannelCarrier = Pick<Carrier, 'send' | 'maxPacket' | 'isLossy'>;

/**
 * What an incoming packet means for its channel.
 *
 * - `next`: it is the expected packet.
 * - `skip`: it is a duplicate, or it follows a lost packet and will be sent again.
 * - `stale`: it belongs to a channel that has ended.
 * - `gap`: a packet was lost and cannot be sent again, which ends this channel.
 * - `malformed`: it acknowledges what was never sent, which ends this channel.
 * - `reopened`: it belongs to a new channel of the peer, which ends this one.
 */
export type Verdict = 'next' | 'skip' | 'stale' | 'gap' | 'malformed' | 'reopened';

/**
 * Carries signals to and from one node, in order and with no gaps. Over a lossy carrier each end keeps its packets
 * until they are acknowledged. A receiver that finds a gap drops what follows it, and asks for everything from the gap
 * on (go-back-N). If either end cannot resend, a gap ends the channel.
 *
 * Each end gives its channels increasing epoch numbers, so that a packet from an ended channel is never mistaken for a
 * packet of the next channel.
 */
export class Channel implements Flushable {
  readonly epoch: number;
  readonly #carrier: ChannelCarrier;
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
  /** Undefined if either end cannot resend. */
  #unacked: ResendQueue | undefined;
  /**
   * Whether the first packet went out before the peer's epoch was known. Such a packet opens a channel wherever it
   * arrives, so a second copy could deliver its signals twice. It is never sent again.
   */
  #isOpener = false;
  /** The highest sequence number that has arrived beyond a gap. */
  #seenAhead = -1;
  /** The sequence number that this end has asked for since its last heartbeat. */
  #askedFor = -1;
  #repeats = 0;

  constructor(carrier: ChannelCarrier, from: string, to: string, epoch: number) {
    this.#carrier = carrier;
    this.#from = from;
    this.#to = to;
    this.epoch = epoch;
    this.#unacked = carrier.isLossy ? new ResendQueue() : undefined;
  }

  /** Whether the two ends have met, and both can resend. */
  get canResend(): boolean {
    return this.#unacked !== undefined && this.#peerEpoch !== 0;
  }

  /** Whether a lost packet has yet to arrive again. */
  get hasGap(): boolean {
    return this.#seenAhead >= this.#nextIn;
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
    if (this.#batch !== '' && this.#batch.length + signal.length >= batch) this.#send();
    this.#batch += (this.#batch && ',') + signal;
    this.#flushSoon();
  }

  flush(): void {
    this.#isFlushDue = false;
    if (!this.#isClosed && (this.#batch !== '' || this.#isAckDue)) this.#send();
  }

  /** Sends a packet now, even an empty one. Its sequence number shows the peer whether the previous packet was lost. */
  beat(): void {
    this.#askedFor = -1;
    this.#repeats = 0;
    this.#send();
  }

  /** After a reconnection, finds out at once what was lost in each direction. */
  resume(): void {
    this.beat();
    if (this.canResend) this.#askToResend();
  }

  accept({ epoch, toEpoch, seq, got, resends }: SignalsPacket, length: number): Verdict {
    if ((toEpoch !== 0 && toEpoch !== this.epoch) || epoch < this.#peerEpoch) return 'stale';
    if (this.#peerEpoch === 0) {
      if (seq !== 0 && toEpoch === 0) return 'stale';
      this.#peerEpoch = epoch;
      if (!resends) this.#unacked = undefined;
    }
    if (epoch > this.#peerEpoch) return 'reopened';
    if (seq !== this.#nextIn) return this.#onOutOfOrder(seq);
    if (!this.#acknowledge(got)) return 'malformed';
    this.#nextIn++;
    this.#received += length;
    if (this.#isAckDue) this.#flushSoon();
    return 'next';
  }

  /** Answers the peer's request. If that is impossible, it returns the reason to end the channel. */
  resend({ epoch, toEpoch, got }: ResendPacket): 'gap' | 'malformed' | undefined {
    if (toEpoch !== this.epoch || (this.#peerEpoch !== 0 && epoch !== this.#peerEpoch)) return undefined;
    if (got < this.#acked || (got === this.#acked && ++this.#repeats > MAX_REPEATS)) return undefined;
    if (!this.#acknowledge(got)) return 'malformed';
    if (this.#unacked === undefined || (got === 0 && this.#isOpener)) return 'gap';
    for (const packet of this.#unacked.packets) this.#carrier.send(packet, this.#to);
    return undefined;
  }

  /** Releases the senders that wait for room. The channel can still send heartbeats and answer `resend`. */
  close(): void {
    this.#isClosed = true;
    this.#batch = '';
    this.#openRoom();
  }

  /** Frees the kept packets. The channel itself stays in memory for as long as anyone holds a pid of its peer. */
  discard(): void {
    this.#unacked = undefined;
  }

  #send(): void {
    if (this.#nextOut === 0) this.#isOpener = this.#peerEpoch === 0;
    const got = this.#received;
    const offer = this.#acked === 0 && this.#unacked !== undefined ? ',"resends":true' : '';
    const numbers = `"epoch":${this.epoch},"toEpoch":${this.#peerEpoch},"seq":${this.#nextOut++},"got":${got}${offer}`;
    const packet = `{"v":${VERSION},"type":"orders","from":"${this.#from}",${numbers},"orders":[${this.#batch}]}`;
    this.#batch = '';
    this.#sent += packet.length;
    this.#ackedToPeer = got;
    this.#unacked?.push(packet);
    this.#carrier.send(packet, this.#to);
  }

  /** Returns false if the peer cannot have received this much. A packet that was sent again carries an old total. */
  #acknowledge(got: number): boolean {
    if (got <= this.#acked) return true;
    if (got > this.#sent || this.#unacked?.dropBefore(got) === false) return false;
    this.#acked = got;
    if (this.#sent - got < WINDOW) this.#openRoom();
    return true;
  }

  #onOutOfOrder(seq: number): Verdict {
    if (this.#unacked === undefined) return 'gap';
    if (seq < this.#nextIn) return 'skip';
    this.#seenAhead = Math.max(this.#seenAhead, seq);
    if (this.#askedFor !== this.#nextIn) this.#askToResend();
    return 'skip';
  }

  #askToResend(): void {
    this.#askedFor = this.#nextIn;
    const numbers = { epoch: this.epoch, toEpoch: this.#peerEpoch, got: this.#received };
    this.#carrier.send(JSON.stringify({ v: VERSION, type: 'resend', from: this.#from, ...numbers }), this.#to);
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
