// The callers and the readers. They run in the test, so they outlive every program, and they record all they are told.
import { setTimeout as sleep } from 'node:timers/promises';
import { Random } from '../support/random.js';
import type { Attempt, Call, Reader } from './check.js';
import type { Link } from './links.js';

export const ACCOUNTS = [...'abcdefgh'];

const CALLERS = 12;
const READERS_PER_ACCOUNT = 2;
/** How long a caller waits for an answer before it goes on. An answer that comes later is still recorded. */
const PATIENCE = 400;
const MAX_ATTEMPTS = 20;
/** The errors after which a reader may continue from where it was. */
const PASSING = ['CONNECTION_LOST', 'NOPROC', 'STORE_UNAVAILABLE'];

/** Any error but these two says that the call was not applied. */
function outcomeOf(error): Attempt['outcome'] {
  if (error === undefined) return 'acknowledged';
  if (error.code === 'OUTCOME_UNKNOWN' || error.code === 'CONNECTION_LOST') return 'unknown';
  return error.message.startsWith('Refused: ') ? 'refused' : 'not delivered';
}

/** Amounts are large beside the balances, so whether a call is refused depends on the moment at which it runs. */
function chooseRequest(random, call, lastHold) {
  const account = random.pick(ACCOUNTS);
  const args = { call, amount: 1 + random.below(60), isFlaky: random.oneIn(25), isSlow: random.oneIn(10) };
  const name = random.pick(['pay', 'pay', 'pay', 'pay', 'hold', 'read', 'cancel']);
  if (name === 'cancel' && lastHold) return { account: lastHold.account, name, args: { call, hold: lastHold.id } };
  if (name === 'hold') return { account, name, args: { ...args, delay: random.below(300) } };
  if (name === 'pay') return { account, name, args: { ...args, to: random.pick(ACCOUNTS) } };
  return { account, name: 'read', args: {} };
}

export class Clients {
  readonly calls: Call[] = [];
  readonly readers: Reader[] = [];
  /** The latest acknowledged change of each account: when it was asked for, and which program made it. */
  readonly latest = new Map<string, { startedAt: number; pid: number }>();
  /** The number of attempts that have no outcome yet. */
  unanswered = 0;
  readonly #links: () => Link[];
  readonly #random;
  #callers: Promise<void>[] = [];
  #isCalling = false;
  #isReading = true;

  constructor(links: () => Link[], seed: number) {
    this.#links = links;
    this.#random = new Random(seed);
    for (const account of ACCOUNTS) {
      for (let count = 0; count < READERS_PER_ACCOUNT; count++) this.#keepReading(account, this.#fork());
    }
  }

  startCalling() {
    this.#isCalling = true;
    this.#callers = Array.from({ length: CALLERS }, () => this.#keepCalling(this.#fork()));
  }

  async stopCalling() {
    this.#isCalling = false;
    await Promise.all(this.#callers);
  }

  stop() {
    this.#isReading = false;
    return this.stopCalling();
  }

  #fork() {
    return new Random(this.#random.below(2 ** 31));
  }

  async #keepCalling(random) {
    let lastHold: Call | undefined;
    while (this.#isCalling) {
      const id = `call ${this.calls.length}`;
      const request = chooseRequest(random, id, lastHold);
      const call = { id, account: request.account, name: request.name, attempts: [] };
      this.calls.push(call);
      if (call.name === 'hold') lastHold = call;
      // Without an id of the caller's, only the runtime may repeat the call.
      if (random.oneIn(3)) await this.#attempt(call, request, undefined, random);
      else await this.#retry(call, request, random);
      await sleep(random.below(30));
    }
  }

  /** Now and then a call is also made twice at once, or repeated although it has been answered. */
  async #retry(call, request, random) {
    const attempt = () => this.#attempt(call, request, call.id, random);
    if (random.oneIn(20)) attempt();
    for (let count = 0; count < MAX_ATTEMPTS && this.#isCalling; count++) {
      const outcome = await attempt();
      if (outcome === 'refused' || (outcome === 'acknowledged' && !random.oneIn(10))) return;
      if (outcome === 'not delivered' && random.oneIn(2)) return;
      await sleep(random.below(50));
    }
  }

  /** Some timeouts are so short that they end a call at any point of its way. The longest outlasts a lease. */
  async #attempt(call, request, id, random): Promise<Attempt['outcome']> {
    const timeout = random.mostly(10_000, 1 + random.below(10), 1 + random.below(300));
    const link = random.pick(this.#links());
    if (link === undefined) return sleep(50, 'not delivered');
    const attempt: Attempt = { outcome: 'unknown', startedAt: performance.now() };
    call.attempts.push(attempt);
    this.unanswered++;
    const answered = link.request('call', { ...request, options: { id, timeout } }).then(({ value, error }) => {
      this.unanswered--;
      Object.assign(attempt, { outcome: outcomeOf(error), endedAt: performance.now(), reply: value, error });
      if (value?.event && call.attempts.length === 1 && !(this.latest.get(call.account)?.startedAt > attempt.startedAt))
        this.latest.set(call.account, { startedAt: attempt.startedAt, pid: value.event.pid });
    });
    await Promise.race([answered, sleep(PATIENCE, undefined, { ref: false })]);
    return attempt.outcome;
  }

  /** A reader moves to another program every second or so, and continues after the last event that it has. */
  async #keepReading(account, random) {
    const reader: Reader = { account, entries: [] };
    this.readers.push(reader);
    for (; this.#isReading && reader.error === undefined; await sleep(10)) {
      const body = { account, after: reader.entries.at(-1)?.seq ?? 0, duration: 100 + random.below(2000) };
      const link = random.pick(this.#links());
      const { error } = (await link?.request('follow', body, (entry) => reader.entries.push(entry))) ?? {};
      if (error !== undefined && !PASSING.includes(error.code)) reader.error = `${error.code}: ${error.message}`;
    }
  }
}
