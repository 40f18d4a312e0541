/**
 * Reduces a run to what Erlang defines. Each step's events fall into threads; order is kept within a thread, and there
 * is none between threads.
 *
 * - The whole tree is one thread, since a supervisor waits for each start and each stop.
 * - Killing a supervisor breaks that: its orphans wind down while its successor starts. Each orphan's subtree is then a
 *   thread of its own.
 * - A process outside the tree is a thread.
 * - What a process hears comes from many senders, so it has no order; and if the process ends in the same step, whether
 *   it heard first is chance.
 */
export function definedOrder(steps) {
  const parents = new Map();
  return steps.map((lines) => {
    const events = lines.map((line) => line.split(' '));
    for (const [type, id, parent] of events) if (type === 'start' || type === 'refuse') parents.set(id, parent);
    const exits = events.filter(([type]) => type === 'exit');
    const ended = new Set(exits.map(([, id]) => id));
    const killed = new Set(exits.filter(([, , reason]) => reason === 'killed').map(([, id]) => id));

    const threadOf = (id) => {
      const parent = parents.get(id);
      return parent === 'none' || killed.has(parent) ? id : threadOf(parent);
    };
    const threads = { heard: [] };
    for (const [type, id, ...rest] of events) {
      if (type === 'hear' && ended.has(id)) continue;
      const thread = type === 'hear' ? 'heard' : threadOf(id);
      threads[thread] ??= [];
      threads[thread].push([type, id, ...rest].join(' '));
    }
    threads.heard.sort();
    return threads;
  });
}
