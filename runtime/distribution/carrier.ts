/** The callbacks through which a carrier reports to its node. */
export interface CarrierSink {
  /** Whether the node has ended. Its carrier may still be opening or closing. */
  readonly isClosed: boolean;
  receive(packet: string): void;
  /**
   * Reports that the node at `address` is gone, or all nodes if there is no address. If a carrier cannot detect this,
   * the heartbeat timeout does.
   */
  gone(address?: string): void;
  /** The carrier is interrupted, and is trying to come back. */
  disconnected(): void;
  /** The carrier is back after an interruption, in which it may have lost packets in both directions. */
  reconnected(): void;
  /** The carrier has failed permanently. */
  fail(error: unknown): void;
}

/** Exclusive ownership of a key among all nodes. */
export interface Lease {
  /** Greater than the token of every earlier lease on the same key. */
  readonly token: number;
  release(): void;
}

/**
 * Moves packets between nodes. It never delivers a packet twice. Packets from one node to another arrive in order,
 * except across a reconnection.
 */
export interface Carrier {
  /** The largest packet, in bytes of UTF-8. */
  readonly maxPacket: number;
  /** Whether a packet can be lost between two live nodes. Channels then keep their packets, to send them again. */
  readonly isLossy?: boolean;
  /** Sends a packet to `address`, or to every other node if there is no address. Never throws. */
  send(packet: string, address?: string): void;
  /**
   * Resolves with undefined if another node holds the key. `onLost` is called at most once, and never after `release`.
   * It is called before the lease can pass to another node or, if this program was stalled at that time, before any
   * process goes on. It may be called in the middle of a handler, and must end the holder's work before it returns.
   */
  claim(key: string, onLost: () => void): Promise<Lease | undefined>;
  /**
   * Frees the node's name at once, and carries packets until `departure` resolves. Then it closes, after flushing the
   * packets already sent if it can.
   */
  close(departure?: Promise<void>): Promise<void>;
}

/** Resolves once packets for `address` will reach the sink. */
export type OpenCarrier = (address: string, sink: CarrierSink) => Promise<Carrier>;
