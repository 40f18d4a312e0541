import { unwatch, watch } from '../process/monitor.js';
import type { Process, Watcher } from '../process/process.js';

class Entry<Value> implements Watcher {
  value: Value;
  readonly #map: ProcessMap<Value>;
  readonly #process: Process;

  constructor(map: ProcessMap<Value>, process: Process, value: Value) {
    this.#map = map;
    this.#process = process;
    this.value = value;
  }

  down(): void {
    this.#map.delete(this.#process);
  }
}

/** A value for each of some live processes. A process is deleted when it ends. */
export class ProcessMap<Value> {
  /** In the order in which the processes were first set. */
  readonly entries = new Map<Process, Entry<Value>>();
  readonly #onDelete: (process: Process, value: Value) => void;

  constructor(onDelete: (process: Process, value: Value) => void) {
    this.#onDelete = onDelete;
  }

  /** `process` must be alive. */
  set(process: Process, value: Value): void {
    const known = this.entries.get(process);
    if (known !== undefined) {
      known.value = value;
      return;
    }
    const entry = new Entry(this, process, value);
    this.entries.set(process, entry);
    watch(process, entry);
  }

  delete(process: Process): void {
    const entry = this.entries.get(process);
    if (entry === undefined) return;
    unwatch(process, entry);
    this.entries.delete(process);
    this.#onDelete(process, entry.value);
  }
}
