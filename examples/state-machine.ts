// An auction as a state machine. Bids that come early are postponed, and each bid restarts the auctioneer's count.
import { refuse, registry, stateMachine } from 'remuda';

interface Bid {
  bidder: string;
  amount: number;
}

interface Auction {
  state: 'preview' | 'open' | 'closed';
  data: { lot: string; best: Bid | undefined };
  args: [lot: string];
  calls: { bid(bidder: string, amount: number): number; winner(): Bid | undefined };
  casts: { open(): void };
  internal: { close(): void };
  timeouts: 'deadline';
}

const QUIET_TIME = 200;
const LONGEST_AUCTION = 60_000;

const auction = stateMachine<Auction>({
  label: 'auction',
  init(machine, lot) {
    machine.namedTimeout('deadline', LONGEST_AUCTION, 'close');
    return { state: 'preview', data: { lot, best: undefined } };
  },
  states: {
    preview: {
      calls: { bid: (machine) => machine.postpone() },
      casts: { open: (machine) => machine.nextState('open') },
    },
    open: {
      enter: (machine) => machine.stateTimeout(QUIET_TIME, 'close'),
      calls: {
        bid({ data, stateTimeout }, bidder, amount) {
          if (amount <= (data.best?.amount ?? 0)) return refuse(new RangeError(`${amount} is too low`));
          data.best = { bidder, amount };
          stateTimeout(QUIET_TIME, 'close');
          return amount;
        },
      },
    },
    closed: {
      enter: (machine) => machine.cancelNamedTimeout('deadline'),
      calls: {
        bid: ({ data }) => refuse(new Error(`the ${data.lot} is no longer for sale`)),
        winner: ({ data }) => data.best,
      },
    },
  },
  // These serve every state that has no handler of its own.
  calls: { winner: (machine) => machine.postpone() },
  internal: { close: (machine) => machine.nextState('closed') },
});

const auctions = await registry({ child: auction }).start();
const saddle = await auctions.getOrStart('saddle');

const bid = (bidder: string, amount: number) =>
  saddle.call('bid', bidder, amount).then(
    (price) => `${bidder} leads with ${price}`,
    (error: Error) => `${bidder} is refused: ${error.message}`,
  );

const early = [bid('Ann', 100), bid('Bob', 90), bid('Cy', 120)];
saddle.cast('open');
for (const outcome of await Promise.all(early)) console.log(outcome);
console.log(`Sold to ${(await saddle.call('winner'))?.bidder}`);
console.log(await bid('Bob', 500));
await auctions.stop();
