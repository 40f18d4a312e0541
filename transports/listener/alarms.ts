import { z } from 'zod';
import { type Pid, spawn } from '../../runtime/index.js';
import { callback, duration, OneShotTimer, type Process } from '../../runtime/internal.js';
import type { ConnectionTable } from './connection-table.js';

/** What an alarm's callback is given. */
export interface AlarmEvent {
  /** The listener's id. */
  readonly listener: string;
  /** The alarm's name. */
  readonly name: string;
  readonly connections: readonly Pid[];
}

/** A callback for when a listener has many connections. */
export interface ConnectionAlarm {
  /** The alarm is raised when the number of connections reaches this value. */
  threshold: number;
  /** Runs in a process of its own, so a failure in it harms nothing. */
  callback(event: AlarmEvent): unknown;
  /**
   * The minimum time before the alarm is raised again, in milliseconds. If the number of connections is still at or
   * above the threshold after that time, the alarm is raised again. Default: 5000.
   */
  cooldown?: number;
}

export const alarmsSchema = z.record(
  z.string(),
  z.strictObject({
    threshold: z.int().min(0),
    callback: callback<ConnectionAlarm['callback']>(),
    cooldown: duration.default(5000),
  }),
);

/** Raises a listener's alarms, and tracks their cooldowns. */
export class Alarms {
  readonly #table: ConnectionTable;
  readonly #current: () => z.output<typeof alarmsSchema>;
  readonly #cooling = new Set<string>();

  constructor(table: ConnectionTable, current: () => z.output<typeof alarmsSchema>) {
    this.#table = table;
    this.#current = current;
  }

  check(root: Process): void {
    for (const [name, { threshold, callback, cooldown }] of Object.entries(this.#current())) {
      if (this.#table.active < threshold || this.#cooling.has(name) || !root.alive) continue;
      const event = { listener: root.label, name, connections: [...this.#table.connections.keys()] };
      spawn(() => callback(event), { label: `alarm ${name}` });
      if (cooldown > 0) this.#coolDown(root, name, cooldown);
    }
  }

  #coolDown(root: Process, name: string, cooldown: number): void {
    const finish = (): void => {
      timer.cancel();
      root.disown(finish);
      this.#cooling.delete(name);
      this.check(root);
    };
    const timer = new OneShotTimer(cooldown, finish);
    this.#cooling.add(name);
    root.own(finish);
  }
}
