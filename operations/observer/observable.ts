import { z } from 'zod';
import { actor, type Child } from '../../runtime/index.js';
import { distributionHooks, liveProcesses, log, parseOptions } from '../../runtime/internal.js';
import { recordCrashes } from './crashes.js';
import { DelayMeter } from './delay.js';
import { recordDurableActors } from './durable.js';
import { snapshot, viewSchema } from './snapshot.js';

/** Returns false if the process has already ended. `by` says who asked for the kill, and is logged. */
export function killById(id: unknown, by: string): boolean {
  const victim = liveProcesses().find((process) => process.id === id);
  if (victim !== undefined) log('warn', { process: String(victim), by }, `${victim} was killed from the observer`);
  victim?.kill();
  return victim !== undefined;
}

const agent = actor({
  init(self, settings: { allowKill: boolean; showState: boolean }) {
    recordCrashes();
    recordDurableActors();
    const state = { ...settings, meter: undefined as DelayMeter | undefined };
    self.own(() => state.meter?.[Symbol.dispose]());
    return state;
  },
  calls: {
    snapshot(state, view: unknown, wantsState?: unknown) {
      state.meter ??= new DelayMeter();
      return {
        ...snapshot(viewSchema.safeParse(view).data ?? viewSchema.parse({}), state.showState && wantsState === true),
        delay: state.meter.take(),
        allowKill: state.allowKill,
      };
    },
    kill: ({ allowKill }, id: unknown, by: unknown) => allowKill && killById(id, String(by)),
  },
  idleTimeout: 5000,
  idle(state) {
    state.meter?.[Symbol.dispose]();
    state.meter = undefined;
  },
});

const agentName = agent.named('remuda:observer');

/** The observer's agent on `node`, or undefined if that node does not run `observable()`. */
export function observableOn(node: string): typeof agentName.pid {
  return distributionHooks?.holderOf(agentName.key, node) as typeof agentName.pid;
}

/** This node and its connected peers. Empty if this program is not running as a node. */
export function nodes(): { name: string; isObservable: boolean }[] {
  if (distributionHooks === undefined) return [];
  const peers = distributionHooks.peerNames();
  const others = peers.map((name) => ({ name, isObservable: observableOn(name) !== undefined }));
  return [{ name: distributionHooks.nodeName, isObservable: true }, ...others].sort((a, b) =>
    a.name.localeCompare(b.name, 'en', { numeric: true }),
  );
}

const schema = z.strictObject({ allowKill: z.boolean().default(false), showState: z.boolean().default(false) });

/**
 * Makes a child that lets the observer on any other node inspect this node. The options `allowKill` and
 * `showState` take effect only if both nodes set them.
 * @example startApplication({ children: [node, observable(), web] })
 */
export function observable(options: { allowKill?: boolean; showState?: boolean } = {}): Child {
  return agent.child({
    id: 'observable',
    name: agentName,
    args: [parseOptions('observable', schema, options)],
  });
}
