import { channel } from 'node:diagnostics_channel';
import { unowned } from './process/ownership.js';

/** Returns the function that publishes on the diagnostics channel `remuda:<name>`. */
export function eventChannel<Event>(name: string): (event: Event) => void {
  const target = channel(`remuda:${name}`);
  return (event) => {
    // A subscriber's fault is not the fault of the process that it observes.
    if (target.hasSubscribers) unowned(() => target.publish(event));
  };
}
