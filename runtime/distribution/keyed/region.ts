import type { Behaviour } from '../../actor/actor-process.js';
import { handOverWithApplication } from '../../application/drainable.js';
import { log } from '../../logger.js';
import { describeError, type ExitReason } from '../../process/exit-reason.js';
import { unowned } from '../../process/ownership.js';
import type { Process } from '../../process/process.js';
import { ExitMessage } from '../../process/signals.js';
import { OneShotTimer } from '../../process/timers.js';
import { ignore } from '../../process/wait.js';
import type { Lease } from '../carrier.js';
import { nextToken } from '../cluster/lease-token.js';
import type { Mesh } from '../mesh.js';
import { Condition } from './condition.js';
import { Holder, type HolderHost } from './holder.js';
import type { KeyedProcess } from './keyed-process.js';
import { Membership } from './membership.js';
import { type Message, messageSchema } from './messages.js';
import { POLL_INTERVAL } from './move.js';
import { Router } from './router.js';
import type { KeyedSettings } from './settings.js';
import type { Shard } from './shard.js';

/** Few shards pause at once, because actors that call each other across paused shards would wait for each other. */
const MAX_FIRST_PAUSES = 16;
/** The number of sweeps for idle actors in each `idleTimeout`. */
const SWEEPS = 4;
/** How often a region looks for its node while the node is restarting, in milliseconds. */
const NODE_INTERVAL = 50;

const SWEEP = Symbol('sweep');
const ATTACH = Symbol('attach');

/**
 * The behaviour of the one process that each node runs for a type of keyed actor. It is the parent of the node's shards,
 * and routes the node's requests. Only leases keep a key to one actor, so regions that disagree cause only a delay.
 */
export class Region implements Behaviour, HolderHost {
  readonly settings: KeyedSettings;
  readonly count = { actors: 0 };
  readonly membership: Membership;
  readonly router: Router;
  readonly #self: Process;
  readonly #holders = new Map<number, Holder>();
  readonly #condition: Condition;
  #mesh: Mesh | undefined = undefined;
  #firstPauses = 0;
  #isStopping = false;

  constructor(self: Process, settings: KeyedSettings) {
    this.#self = self;
    this.settings = settings;
    this.#condition = new Condition(self);
    this.membership = new Membership(self, settings.node?.name ?? '', () => this.#onMembershipChange());
    this.router = self.own(new Router(this.membership, settings.maxWaiting));
    self.trapExits = true;
  }

  get actors(): KeyedProcess[] {
    return this.#shards.flatMap(({ actors }) => [...actors]);
  }

  init(): void {
    if (this.settings.node !== undefined) this.#attach();
    this.#scheduleSweep();
    // This rejects only if the region ends, and then nothing is left to hand over.
    handOverWithApplication(this.#self, () => this.#handOver().catch(ignore));
  }

  handle(message: unknown): void {
    if (message === SWEEP) this.#sweep();
    else if (message === ATTACH) this.#attach();
    else if (!(message instanceof ExitMessage)) this.#onMessage(messageSchema.safeParse(message).data);
  }

  beginShutdown(reason: ExitReason): boolean {
    const self = this.#self;
    if (!this.#isStopping)
      this.#leave().then(
        () => self.end(reason),
        (error) => self.crash(error),
      );
    this.#isStopping = true;
    return true;
  }

  describe(): Record<string, unknown> {
    const { type } = this.settings;
    return { type, shards: this.#shards.length, actors: this.count.actors, waiting: this.router.waiting };
  }

  async claim(key: string, onLost: () => void): Promise<Lease | undefined> {
    const { node, type } = this.settings;
    if (node === undefined) return { token: nextToken(), release() {} };
    const mesh = this.#mesh;
    try {
      const lease = await unowned(() => mesh?.carrier?.claim(`remuda:keyed:${type}:${key}`, onLost));
      this.settings.leaseError = undefined;
      return mesh === this.#mesh ? lease : void lease?.release();
    } catch (err) {
      if (this.settings.leaseError === undefined)
        log('warn', { err }, `The leases of "${type}" cannot be asked for: ${describeError(err)}`);
      this.settings.leaseError = err;
      return undefined;
    }
  }

  async inTurn<T>(work: () => Promise<T>): Promise<T> {
    while (this.#firstPauses >= MAX_FIRST_PAUSES) await this.#condition.sleep(Infinity);
    this.#firstPauses++;
    try {
      return await work();
    } finally {
      this.#firstPauses--;
      this.#condition.notify();
    }
  }

  onVacant(): void {
    this.#condition.notify();
  }

  get #shards(): Shard[] {
    return [...this.#holders.values()].flatMap(({ shard }) => (shard?.alive ? shard : []));
  }

  #onMessage(message: Message | undefined): void {
    const { router, membership } = this;
    if (message === undefined) return;
    if (message.op === 'leaving') membership.markLeaving(message.from);
    else if (message.op === 'located') router.onLocated(message.shard, message.pid);
    else if (message.op === 'pause') {
      router.pause(message.shard, message.pid);
      membership.tell(message.from, { op: 'paused', shard: message.shard, round: message.round });
    } else {
      const holder = this.#holders.get(message.shard) ?? new Holder(message.shard, this);
      this.#holders.set(message.shard, holder);
      holder.handle(message);
      if (message.op === 'released') router.locate(message.shard);
    }
  }

  #onMembershipChange(): void {
    if (!this.#self.alive) return;
    for (const holder of this.#holders.values()) holder.onMembershipChange();
    this.router.locateAll();
  }

  /** Follows the node's current run. The leases of a run end with it, and so do the shards that they cover. */
  #attach(): void {
    const self = this.#self;
    const mesh = this.settings.node?.mesh;
    if (mesh === undefined) return void self.sendAfter(NODE_INTERVAL, ATTACH);
    const discover = () => this.membership.discover(mesh);
    const onNodeEnd = mesh.process.own(() => {
      this.#mesh = undefined;
      self.disown(detach);
      for (const shard of this.#shards) shard.kill();
      self.deliver(ATTACH);
    });
    const detach = self.own(() => {
      mesh.directory.waiters.delete(discover);
      mesh.process.disown(onNodeEnd);
    });
    this.#mesh = mesh;
    mesh.directory.waiters.add(discover);
    discover();
  }

  #scheduleSweep(): void {
    const { idleTimeout } = this.settings;
    if (idleTimeout === Infinity) return;
    const timer = this.#self.own(
      new OneShotTimer(
        idleTimeout / SWEEPS,
        () => {
          this.#self.disown(timer);
          this.#self.deliver(SWEEP);
        },
        false,
      ),
    );
  }

  #sweep(): void {
    for (const actor of this.actors) {
      if (++actor.idleSweeps > SWEEPS && actor.isIdle && !actor.hasOpenCalls && !actor.behaviour?.hasTimeouts)
        actor.finish();
    }
    this.#scheduleSweep();
  }

  /** The last node keeps serving until its actors are quiet, since no other would take what they send each other. */
  async #settleIfLast(): Promise<void> {
    const { membership, router } = this;
    const isSettled = () =>
      router.waiting === 0 && this.#self.mailboxSize === 0 && this.#shards.every((shard) => shard.isQuiet(false));
    await this.#condition.until(() => membership.hasSuccessor || isSettled(), this.settings.stopTimeout, POLL_INTERVAL);
  }

  /** Gives every shard away. The region still routes requests afterwards. */
  async #giveUpShards(): Promise<void> {
    const { membership } = this;
    if (!membership.isLeaving) membership.tellAll({ op: 'leaving' });
    membership.markLeaving(this.#self);
    await this.#condition.until(() => [...this.#holders.values()].every(({ isActive }) => !isActive));
  }

  /** With no successor the shards stay until the region is stopped, because other children may still need them. */
  async #handOver(): Promise<void> {
    await this.#settleIfLast();
    if (this.membership.hasSuccessor) await this.#giveUpShards();
  }

  async #leave(): Promise<void> {
    const { membership, router } = this;
    await this.#settleIfLast();
    await this.#giveUpShards();
    const isFlushed = () => router.waiting === 0 || !membership.hasSuccessor;
    await this.#condition.until(isFlushed, this.settings.stopTimeout, POLL_INTERVAL);
  }
}
