import { z } from 'zod';
import { pidSchema } from '../process/base-process.js';
import { type ExitReason, isExitReason } from '../process/exit-reason.js';

/**
 * Nodes of different versions ignore each other. A node treats an unknown signal as malformed, so adding a signal needs
 * a new version. An unknown field is ignored, so adding one does not, and a field can offer a new kind of packet.
 */
export const VERSION = 1;

export const NODE_NAME = /^[\w-]{1,64}$/;
/** A node's address: its name, and a suffix that is unique to this run of the node. */
const address = z.string().regex(/^[\w-]{1,64}@\w{1,32}$/);
const count = z.int().min(0);

export function nameOf(nodeAddress: string): string {
  return nodeAddress.slice(0, nodeAddress.indexOf('@'));
}

export const packetSchema = z.lazy(() =>
  z.discriminatedUnion('type', [
    /** Broadcast to announce that the sending node exists. */
    z.object({ type: z.literal('beacon'), from: address }),
    /** Tells the receiver that its channel with this epoch has ended. */
    z.object({ type: z.literal('reset'), from: address, epoch: count }),
    z.object({
      /** On the wire, a list of signals is called `orders`. */
      type: z.literal('orders'),
      from: address,
      /** `epoch` is the sender's. `toEpoch` is the receiver's, or 0 until the sender has heard from the receiver. */
      epoch: count,
      toEpoch: count,
      seq: count,
      /** The total length of the packets that the sender has received on this channel. */
      got: count,
      /** The sender can send its packets again, and understands `resend`. It says so until its first acknowledgement. */
      resends: z.boolean().optional(),
      orders: z.custom<unknown[]>(Array.isArray),
    }),
    /**
     * Asks for every packet after the first `got` characters. It has no sequence number, so it is read even when packets
     * are missing in both directions. It is sent only to a node that has said `resends`, which version 0.1.0 never does.
     */
    z.object({ type: z.literal('resend'), from: address, epoch: count, toEpoch: count, got: count }),
  ]),
);

export type Packet = z.output<typeof packetSchema>;
export type SignalsPacket = Extract<Packet, { type: 'orders' }>;
export type ResendPacket = Extract<Packet, { type: 'resend' }>;

export const pidTermSchema = z.tuple([address, count, z.string(), z.boolean()]);

const id = count;
const pid = pidSchema;
const reason = z.custom<ExitReason>(isExitReason);
const args = z.custom<unknown[]>(Array.isArray);
const value = z.unknown();
const text = z.string();
const metadata = z.record(text, text).optional();

/**
 * The signals that one node sends another. `to` is the id of a process on the receiving node, and `id` is the id of a
 * process on the sending node.
 */
const SIGNALS = {
  /** Marks the end of the sender's initial list of names and group members. */
  hello: {},
  bye: {},
  named: { key: text, pid },
  /** A `join` for a member replaces its metadata. A node that knows no metadata ignores the field, and the repeat. */
  join: { group: text, key: value, pid, meta: value.optional() },
  leave: { group: text, id },
  broadcast: { group: text, message: value, except: id },
  send: { to: id, message: value },
  /** Version 0.1.0 neither sends nor reads `metadata` and `trace`. */
  cast: { to: id, name: text, args, metadata },
  call: {
    to: id,
    name: text,
    args,
    call: id,
    timeout: z.custom<number>((ms) => typeof ms === 'number' && ms >= 0),
    trace: z.record(text, text).optional(),
    metadata,
  },
  reply: { call: id, value },
  reject: { call: id, error: value },
  /** The call's actor has ended, or is ending. */
  exited: { call: id, reason },
  /** Asks for a `down`. It is needed only for a pid that was learned from a third node. */
  watch: { to: id },
  down: { id, reason },
  link: { to: id, from: pid },
  unlink: { to: id, from: pid },
  exit: { to: id, from: pid, reason },
  stop: { to: id, reason },
  kill: { to: id },
} as const;

export type Signal = {
  [Op in keyof typeof SIGNALS]: { op: Op } & {
    -readonly [F in keyof (typeof SIGNALS)[Op]]: z.output<(typeof SIGNALS)[Op][F]>;
  };
}[keyof typeof SIGNALS];

export const signalSchema = z.lazy(
  () =>
    z.discriminatedUnion(
      'op',
      Object.entries(SIGNALS).map(([op, shape]) => z.object({ op: z.literal(op), ...shape })) as never,
    ) as unknown as z.ZodType<Signal>,
);

/** Another node, as something to send signals to. */
export interface SignalSink {
  /** Throws if the signal cannot be encoded. Returns a promise while the send window to the node is full. */
  post(signal: Signal): Promise<void> | undefined;
  /** Posts a signal that must arrive. If its reason cannot be encoded, a description of the reason is sent instead. */
  postReason(signal: Extract<Signal, { reason: ExitReason }>): void;
}
