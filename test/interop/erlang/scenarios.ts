// Random supervision trees, and things to do to them.
//
// Erlang orders signals only between two processes, so a scenario must not race. Steps are taken one at a time, and
// links never join two supervised processes, even through others: which of two deaths a supervisor heard of first
// would be a matter of chance.

export function generator(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  const below = (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
  return { below, pick: (choices) => choices[below(choices.length)], chance: (percent) => below(100) < percent };
}

export const REASONS = ['normal', 'shutdown', 'done', 'boom', 'boom'];

export function scenario(seed) {
  const { below, pick, chance } = generator(seed);
  const nodes = [];

  function process(name) {
    const kind = pick(['function', 'function', 'actor', 'actor', 'actor', 'stubborn']);
    return {
      name,
      kind,
      trap: kind === 'stubborn' || chance(50),
      // Only a process that ignores its shutdown gets a short time, so no outcome depends on speed.
      shutdown: pick(kind === 'stubborn' ? [2, 2, 'brutal_kill'] : [60_000, 'infinity', 'brutal_kill']),
      failsAt: kind === 'actor' && chance(30) ? [chance(5) ? 1 : 2 + below(2), 2 + below(4)] : [],
    };
  }

  function supervisor(name, depth) {
    const autoShutdown = pick(['never', 'never', 'any_significant', 'all_significant']);
    const children = Array.from({ length: 1 + below(4) }, (_, index) => {
      const restart = pick(['permanent', 'permanent', 'transient', 'temporary']);
      const significant = autoShutdown !== 'never' && restart !== 'permanent' && chance(50);
      const childName = `${name}_${index}`;
      const child = depth < 2 && chance(35) ? supervisor(childName, depth + 1) : process(childName);
      nodes.push(Object.assign(child, { parent: name, restart, significant }));
      return child;
    });
    const strategy = pick(['one_for_one', 'one_for_all', 'rest_for_one']);
    const maxRestarts = depth === 0 ? 3 + below(10) : below(4);
    return { name, kind: 'supervisor', strategy, maxRestarts, autoShutdown, shutdown: 'infinity', children };
  }

  const root = supervisor('root', 0);
  const loners = Array.from({ length: 4 }, (_, index) => ({ ...process(`loner${index}`), failsAt: [] }));
  const workers = nodes.filter(({ kind }) => kind !== 'supervisor');
  const anyProcess = () => pick([...workers, ...loners]).name;
  const anyNode = () => pick([...nodes, ...loners]).name;

  const clusters = new Map([...workers, ...loners].map((node) => [node.name, [node]]));
  function link() {
    const [a, b] = chance(50) ? [pick(loners).name, anyProcess()] : [anyProcess(), pick(loners).name];
    const joined = [...new Set([...clusters.get(a), ...clusters.get(b)])];
    if (joined.filter(({ parent }) => parent).length > 1) return ['unlink', a, b];
    for (const { name } of joined) clusters.set(name, joined);
    return ['link', a, b];
  }

  // OTP takes a live child's exit signal for its exit, and loses track of it. Remuda deliberately does not.
  function signal() {
    const from = pick([...workers, ...loners]);
    const to = pick([...nodes, ...loners].filter(({ name }) => name !== from.parent));
    return ['signal', from.name, to.name, pick([...REASONS, 'killed'])];
  }

  const manage = (request) => () => {
    const { parent, name } = pick(nodes);
    return [request, parent, name];
  };
  const moves = [
    ...Array(4).fill(() => ['exit', anyProcess(), pick(REASONS)]),
    ...Array(2).fill(() => ['kill', chance(2) ? 'root' : anyNode()]),
    ...Array(4).fill(link),
    ...Array(2).fill(() => ['monitor', anyProcess(), anyNode()]),
    () => ['demonitor', anyProcess()],
    () => ['unlink', pick(loners).name, anyProcess()],
    () => ['trap', anyProcess(), chance(50)],
    ...Array(2).fill(signal),
    () => ['revive', pick(loners).name],
    manage('stop_child'),
    manage('restart_child'),
    () => manage(chance(50) ? 'delete_child' : 'restart_child')(),
  ];
  const steps = [['start'], ...Array.from({ length: 10 + below(25) }, () => pick(moves)()), ['stop']];
  return { seed, root, loners, steps };
}

/** A value as an Erlang term: strings are atoms, and objects are maps. */
export function toTerm(value) {
  if (Array.isArray(value)) return `[${value.map(toTerm)}]`;
  if (typeof value === 'object')
    return `#{${Object.entries(value).map(([key, field]) => `'${key}' => ${toTerm(field)}`)}}`;
  return typeof value === 'string' ? `'${value}'` : String(value);
}
