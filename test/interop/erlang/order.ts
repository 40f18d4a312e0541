/**
 * Reduces a run to what Erlang defines. Each step's events fall into threads; order is kept within a thread, and there
 * is none between threads.
 *
 * - The whole tree is one thread, since a supervisor waits for each start and each stop.
 * - Killing a supervisor breaks that: its orphans wind down while its successor starts. Each orphan's subtree is then a
 *   thread of its own.
 * - A dynamic supervisor, whose name starts with `pool`, stops its children side by side. Each is then a thread, and the
 *   supervisor's exit says which of them had ended before it.
 * - A process outside the tree is a thread.
 * - What a process hears comes from many senders, so it has no order; and if the process ends in the same step, whether
 *   it heard first is chance.
 */
export function definedOrder(steps) {
  const parents = new Map();
  const isDynamic = (id) => id.startsWith('pool');
  return steps.map((lines) => {
    const events = lines.map((line) => line.split(' '));
    for (const [type, id, parent] of events) if (type === 'start' || type === 'refuse') parents.set(id, parent);
    const exits = events.filter(([type]) => type === 'exit');
    const ended = new Set(exits.map(([, id]) => id));
    const killed = new Set(exits.filter(([, , reason]) => reason === 'killed').map(([, id]) => id));

    const threadOf = (id) => {
      const parent = parents.get(id);
      return parent === 'none' || killed.has(parent) || (isDynamic(parent) && ended.has(parent))
        ? id
        : threadOf(parent);
    };
    const threads = { heard: [] };
    const gone = [];
    for (const [type, id, ...rest] of events) {
      if (type === 'hear' && ended.has(id)) continue;
      if (type === 'exit' && isDynamic(id) && !killed.has(id))
        rest.push('after', ...gone.filter((child) => parents.get(child) === id).sort());
      if (type === 'exit') gone.push(id);
      const thread = type === 'hear' ? 'heard' : threadOf(id);
      threads[thread] ??= [];
      threads[thread].push([type, id, ...rest].join(' '));
    }
    threads.heard.sort();
    return threads;
  });
}
