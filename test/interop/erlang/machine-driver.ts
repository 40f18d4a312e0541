// Runs a scenario on a state machine, and returns the events of each step. The replies of a step come last.
//
//   event STATE TYPE ID     enter STATE FROM     terminate STATE REASON     reply ID RESULT
//   action KIND (asked for by the callback above it)
import { defer, refuse, replaceState, resume, stateMachine, suspend } from 'remuda';
import { settle } from 'remuda/testing';
import { vi } from 'vitest';
import { STATES } from './machine-scenarios.js';

const DONE = { kind: 'shutdown', detail: 'done' };
const NO_DECISION = { next: 'keep', outcome: 'reply', releases: false, actions: [], end: 'none' };
const wordFor = ({ kind, detail, error }) => detail ?? error ?? kind;

class Run {
  events = [];
  replies = [];
  deferred = [];

  note(...words) {
    this.events.push(words.join(' '));
  }

  define(isAsync) {
    const paced = (callback) => (isAsync ? (...args) => Promise.resolve().then(() => callback(...args)) : callback);
    const handler = (type) => paced((machine, id) => this.handle(machine, type, id));
    const handlers = {
      enter: paced((machine, from) => this.enter(machine, from)),
      calls: { ask: handler('call') },
      casts: { tell: handler('cast') },
      internal: Object.fromEntries(
        ['internal', 'state_timeout', 'event_timeout', 'x', 'y'].map((type) => [type, handler(type)]),
      ),
      info: handler('info'),
    };
    return stateMachine({
      init: paced((machine, state, actions) => {
        this.act(machine, actions);
        return { state };
      }),
      // One state has handlers of its own, and the others use the common ones.
      states: Object.fromEntries(STATES.map((state, index) => [state, index === 0 ? handlers : {}])),
      ...handlers,
      terminate: ({ state }, reason) => this.note('terminate', state, wordFor(reason)),
    });
  }

  handle(machine, type, id) {
    this.note('event', machine.state, type, id);
    const { next, outcome, releases, actions, end } = this.script.handlers.shift() ?? NO_DECISION;
    if (end === 'crash') throw 'boom';
    if (end === 'stop') {
      machine.self.finish(DONE);
      return 'last';
    }
    if (releases) this.deferred.shift()?.resolve('later');
    if (next === 'repeat') machine.repeatState();
    else if (next !== 'keep') machine.nextState(next);
    this.note('action', next === machine.state ? 'same' : next, outcome);
    this.act(machine, actions);
    if (outcome === 'postpone') return machine.postpone();
    if (type !== 'call' || outcome === 'reply') return machine.state;
    if (outcome === 'refuse') return refuse('refused');
    this.deferred.push(defer());
    return this.deferred.at(-1);
  }

  enter(machine, from) {
    this.note('enter', machine.state, from);
    const { actions, end } = this.script.enters.shift() ?? NO_DECISION;
    if (end === 'crash') throw 'boom';
    if (end === 'stop') machine.self.finish(DONE);
    else this.act(machine, actions);
  }

  act(machine, actions) {
    for (const [kind, ...args] of actions) {
      this.note('action', kind, ...args);
      const [key, ms = Infinity, id] = args;
      if (kind === 'next_event') machine.nextEvent('internal', args[0]);
      else if (key === 'event_timeout') machine.eventTimeout(ms, key, id);
      else if (key === 'state_timeout' && kind === 'cancel') machine.cancelStateTimeout();
      else if (key === 'state_timeout') machine.stateTimeout(ms, key, id);
      else if (kind === 'cancel') machine.cancelNamedTimeout(key);
      else machine.namedTimeout(key, ms, key, id);
    }
  }

  send([type, id]) {
    const onReply = (result) => this.replies.push([id, result.reason ? `exit ${wordFor(result.reason)}` : result]);
    if (type === 'call') this.pid.callWith({ timeout: Infinity }, 'ask', id).then(onReply, onReply);
    else if (type === 'cast') this.pid.cast('tell', id);
    else if (type === 'info') this.pid.send(id);
    else vi.advanceTimersToNextTimer();
  }

  async step([command, script, ...rest], { isAsync }) {
    this.script = structuredClone(script);
    if (command === 'start') this.pid = await this.define(isAsync).start(...rest);
    else if (!this.pid.alive) return;
    else if (command === 'stop') await this.pid.stop();
    else if (command === 'replace') await replaceState(this.pid, () => ({ state: rest[0] }), { timeout: Infinity });
    else {
      await suspend(this.pid, { timeout: Infinity });
      for (const event of rest[0]) this.send(event);
      await resume(this.pid, { timeout: Infinity });
    }
  }
}

export async function runMachine(scenario) {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const run = new Run();
  try {
    const steps = [];
    for (const step of scenario.steps) {
      await run.step(step, scenario);
      await settle();
      for (const reply of run.replies.splice(0).sort(([a], [b]) => a - b)) run.note('reply', ...reply);
      steps.push(run.events.splice(0));
    }
    return steps;
  } finally {
    run.pid?.kill();
    vi.useRealTimers();
  }
}
