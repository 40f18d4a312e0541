import { ActorProcess } from '../../actor/actor-process.js';
import { OptionsError } from '../../errors.js';
import { isOrderly } from '../../process/exit-reason.js';
import { name } from '../../process/names.js';
import { ignore } from '../../process/wait.js';
import type { ChildSpec, ChildStart } from '../../supervisor/child.js';
import { ChildHandle } from '../../supervisor/child-handle.js';
import { Region } from './region.js';
import { deliveryError, type Fault, KeyedCall, type KeyedRequest } from './request.js';
import type { KeyedSettings } from './settings.js';

/** The handle on this node's region of one type. All the node's requests to that type go through it. */
export class RegionHandle extends ChildHandle {
  readonly settings: KeyedSettings;
  readonly #kind: string;

  /** `configure` gives the child's rules, and the name for a region that has no node. */
  constructor(kind: string, settings: KeyedSettings, configure: () => RegionRules) {
    super(kind, () => specOf(kind, settings, configure()));
    this.settings = settings;
    this.#kind = kind;
  }

  get region(): Region | undefined {
    const behaviour = this.pid?.behaviour;
    return behaviour instanceof Region ? behaviour : undefined;
  }

  /** Whether the region has never been started, or has been stopped. One that has crashed may be about to restart. */
  get isOutOfService(): boolean {
    const reason = this.lastReason;
    return !this.hasRun || (reason !== undefined && isOrderly(reason));
  }

  localKeys(): unknown[] {
    return this.region?.actors.flatMap(({ isEnding, address }) => (isEnding ? [] : [address.key])) ?? [];
  }

  /** Throws if a cast cannot be sent. A call is rejected instead. */
  route(request: KeyedRequest): Promise<void> | undefined {
    const { region } = this;
    const error = this.settings.refusalOf(request.name) ?? (region ? undefined : deliveryError(request, this.#absence));
    if (error === undefined) return region?.router.route(request);
    if (request instanceof KeyedCall) return void request.reject(error);
    throw error;
  }

  get #absence(): Fault {
    const advice = this.hasRun
      ? 'it is restarting or has stopped. Children stop in reverse order, so list it before those that use it'
      : 'start it, or put it among the children of a supervisor';
    return { text: `its ${this.#kind} is not running: ${advice}` };
  }
}

interface RegionRules extends Pick<ChildSpec, 'id' | 'restart' | 'significant' | 'startTimeout' | 'shutdown'> {
  readonly localName?: string;
}

function specOf(kind: string, settings: KeyedSettings, { localName, ...rules }: RegionRules): ChildSpec {
  const { node, type } = settings;
  // Other nodes see a name that begins with `remuda:`, which is how the regions find each other.
  const regionName = node === undefined ? localName : `remuda:keyed:${type}`;
  let hasSpawned = false;
  const spawn = (start: ChildStart) => {
    // At a restart the node may be down too. The region then waits until the node is back.
    if (!hasSpawned && node !== undefined && node.mesh === undefined)
      throw new OptionsError(`The keyed actors "${type}" need their node to be running; put the node before them`);
    hasSpawned = true;
    const init = (self: ActorProcess) => self.become(new Region(self, settings));
    const options = { ...start, name: regionName === undefined ? undefined : name(regionName) };
    return new ActorProcess(options, { init, handle: ignore });
  };
  return { ...rules, kind, type: 'supervisor', spawn };
}
