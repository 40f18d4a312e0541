// Random dynamic supervisors, each below an ordinary one, and things to do to them. driver.ts and driver.erl run them.
import { generator, REASONS } from './scenarios.js';

export function dynamicScenario(seed) {
  const { below, pick, chance } = generator(seed);
  const restart = pick(['permanent', 'permanent', 'transient', 'transient', 'temporary']);
  const autoShutdown = pick(['never', 'never', 'any_significant', 'all_significant']);
  const significant = autoShutdown !== 'never' && restart !== 'permanent' && chance(70);
  // All the children share one shutdown time. It is short only if all ignore their shutdown, so speed decides nothing.
  const isStubborn = chance(15);
  const shutdown = pick(isStubborn ? [2, 2, 'brutal_kill'] : [60_000, 'infinity', 'brutal_kill']);
  const pool = {
    name: 'pool',
    kind: 'dynamic',
    restart: pick(['permanent', 'permanent', 'permanent', 'transient']),
    shutdown: 'infinity',
    significant: false,
    maxRestarts: below(6),
    autoShutdown,
    template: { restart, shutdown, significant },
  };
  const root = {
    name: 'root',
    kind: 'supervisor',
    strategy: 'one_for_one',
    maxRestarts: 2 + below(5),
    autoShutdown: 'never',
    shutdown: 'infinity',
    children: [pool],
  };
  const stranger = { name: 'stranger', kind: 'actor', trap: false };

  let count = 0;
  function startChild() {
    const kind = isStubborn ? 'stubborn' : pick(['function', 'actor', 'actor']);
    const failsAt = kind === 'actor' && chance(40) ? [1 + below(3), 2 + below(3)] : [];
    return [
      'start_child',
      'pool',
      { name: `child${count++}`, parent: 'pool', kind, trap: isStubborn || chance(50), failsAt },
    ];
  }
  const recentChild = () => `child${count - 1 - below(Math.min(count, 4))}`;
  const moves = [
    ...Array(5).fill(startChild),
    ...Array(5).fill(() => ['exit', recentChild(), pick(REASONS)]),
    ...Array(2).fill(() => ['kill', chance(15) ? 'pool' : recentChild()]),
    ...Array(2).fill(() => ['stop_pid', 'pool', chance(15) ? 'stranger' : recentChild()]),
    ...Array(2).fill(() => ['list', 'pool']),
    () => ['signal', 'stranger', recentChild(), pick(REASONS)],
  ];
  const first = startChild();
  const steps = [['start'], first, ...Array.from({ length: 10 + below(25) }, () => pick(moves)()), ['stop']];
  return { seed, root, loners: [stranger], steps };
}
