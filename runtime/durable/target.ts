import type { RegionHandle } from '../distribution/keyed/region-handle.js';
import { KeyAddress, KeyedCast } from '../distribution/keyed/request.js';
import { OptionsError } from '../errors.js';
import { type DurableSettings, WAKE } from './settings.js';

/** PostgreSQL cannot index a much longer key. */
const MAX_KEY_BYTES = 2048;

/** One key of one type, as a turn sees the actor that it sends to. */
export class Target {
  readonly settings: DurableSettings;
  readonly address: KeyAddress;
  protected readonly regions: RegionHandle;

  constructor(settings: DurableSettings, regions: RegionHandle, key: unknown) {
    this.settings = settings;
    this.regions = regions;
    this.address = new KeyAddress(regions.settings, key);
    const { id } = this.address;
    if (id.length * 3 > MAX_KEY_BYTES && Buffer.byteLength(id) > MAX_KEY_BYTES)
      throw new OptionsError(`A key of "${settings.type}" has at most ${MAX_KEY_BYTES} bytes as JSON`);
  }

  /** Tells the actor to read its inbox. This only saves time, since a poller finds every message in the end. */
  wake(): void {
    try {
      this.regions.route(new KeyedCast(this.address, WAKE, []));
    } catch {
      // Its type is not running on this node, or is overloaded.
    }
  }
}
