import { channel } from 'node:diagnostics_channel';
import { unowned } from './process/ownership.js';

/** Returns the function that publishes on the diagnostics channel `remuda:<name>`. */
export function eventChannel<Event>(name: string): (event: Event) => void {
  const target = channel(`remuda:${name}`);
  return (event) => {
    // Subscribers run outside any process, so that their errors do not crash the process they observe.
    if (target.hasSubscribers) unowned(() => target.publish(event));
  };
}
