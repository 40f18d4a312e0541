import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { clusterNode } from 'remuda/cluster';
import { durableActors, sqliteStore } from 'remuda/durable';

/** A lot is sold when nobody has bid for this many milliseconds. */
export const QUIET_TIME = Number(process.env.QUIET_TIME || 30_000);
const OPENING_PRICE = 100;
const STEP = 10;
const KEPT_BIDS = 6;

export interface Bid {
  /** The bidder's cookie, which no other browser may see. */
  bidder: string;
  name: string;
  amount: number;
}

export interface Lot {
  /** The latest bids, with the highest first. */
  bids: Bid[];
  /** The least that the next bid may be. */
  asking: number;
  closesAt: number | null;
  isSold: boolean;
}

export type LotEvent = { type: 'bid'; bid: Bid; asking: number; closesAt: number } | { type: 'sold' };

interface Invoice {
  lot: number;
  amount: number;
}

const folder = process.env.DATA_DIR || '.data';
mkdirSync(folder, { recursive: true });

export const store = sqliteStore({ path: join(folder, 'auction.db') });
export const node = clusterNode();

export const invoices = durableActors({
  type: 'invoices',
  store,
  node,
  initial: (_bidder: string) => [] as Invoice[],
  calls: {
    add(turn, invoice: Invoice) {
      turn.state.push(invoice);
      turn.emit(invoice);
    },
  },
});

export const lots = durableActors({
  type: 'lot',
  store,
  node,
  types: {} as { event: LotEvent },
  initial: (_number: number): Lot => ({ bids: [], asking: OPENING_PRICE, closesAt: null, isSold: false }),
  calls: {
    bid(turn, bid: Bid) {
      if (turn.state.isSold) return 'sold';
      if (bid.amount < turn.state.asking) return 'too low';
      const terms = { asking: bid.amount + STEP, closesAt: Date.now() + QUIET_TIME };
      turn.state = { ...turn.state, ...terms, bids: [bid, ...turn.state.bids].slice(0, KEPT_BIDS) };
      turn.emit({ type: 'bid', bid, ...terms });
      turn.setTimer('close', QUIET_TIME);
      return 'accepted';
    },
  },
  timers: {
    // The sale, its event and the send are one transaction, so a sold lot always has exactly one invoice.
    close(turn) {
      const [winner] = turn.state.bids;
      if (winner === undefined) return;
      turn.state.isSold = true;
      turn.emit({ type: 'sold' });
      turn.send(invoices.of(winner.bidder), 'add', { lot: turn.key, amount: winner.amount });
    },
  },
});
