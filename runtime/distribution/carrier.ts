/** What a carrier tells its node. */
export interface CarrierSink {
  receive(packet: string): void;
  /** A node is known to have gone, or with no address all have. A carrier that cannot know leaves it to silence. */
  gone(address?: string): void;
  /** The carrier has failed for good. */
  fail(error: unknown): void;
}

/** The sole right to a key among all nodes. */
export interface Lease {
  release(): void;
}

/**
 * What takes packets between nodes. It may lose any packet, but delivers none twice, and keeps the order of those from
 * one node to another.
 */
export interface Carrier {
  /** The largest packet, in bytes of UTF-8. */
  readonly maxPacket: number;
  /** Without an address it goes to every other node. Never throws. */
  send(packet: string, address?: string): void;
  /** Resolves with undefined if another holds the key. `onLost` is called before another could be given it. */
  claim(key: string, onLost: () => void): Promise<Lease | undefined>;
  /** Lets what has been sent leave first, if it can. */
  close(): Promise<void>;
}

/** Resolves once packets for `address` will reach the sink. */
export type OpenCarrier = (address: string, sink: CarrierSink) => Promise<Carrier>;
