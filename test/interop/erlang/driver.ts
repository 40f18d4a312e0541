// Runs a scenario on Remuda, and returns the events of each step. A process is named with the count of its starts.
//
//   start ID PARENT     refuse ID PARENT (its init failed)     terminate ID REASON     exit ID REASON
//   hear ID EXIT|DOWN FROM REASON                              answer ID RESULT (of a request to a supervisor)
//   children ID ACTIVE SUPERVISORS WORKERS CHILD…
import { actor, dynamicSupervisor, isExit, supervisor, worker } from 'remuda';
import { settle } from 'remuda/testing';
import { watch } from '../../../runtime/process/monitor.js';
import { childSpec } from '../../../runtime/supervisor/child.js';
import { startAlone } from '../../../runtime/supervisor/start-child.js';
import { requestsOf } from '../../../runtime/supervisor/supervisor.js';

const REASONS = {
  normal: { kind: 'normal' },
  killed: { kind: 'killed' },
  shutdown: { kind: 'shutdown' },
  done: { kind: 'shutdown', detail: 'done' },
  boom: { kind: 'error', error: 'boom' },
};
const wordFor = ({ kind, detail, error }) => (detail === 'done' ? detail : (error ?? kind));

const REQUESTS = { stop_child: 'stopChild', restart_child: 'restartChild', delete_child: 'deleteChild' };
const REFUSALS = { CHILD_RUNNING: 'running', NO_SUCH_CHILD: 'not_found', START_FAILED: 'failed' };

class Run {
  events = [];
  ids = new Map();
  latest = new Map();
  starts = new Map();
  supervisors = [];
  handles = new Map();

  note(...words) {
    this.events.push(words.map((word) => this.ids.get(word) ?? word).join(' '));
  }

  enrol({ name, failsAt = [] }, pid) {
    const count = (this.starts.get(name) ?? 0) + 1;
    this.starts.set(name, count);
    this.note(failsAt.includes(count) ? 'refuse' : 'start', `${name}#${count}`, pid.parent ?? 'none');
    if (failsAt.includes(count)) throw new Error('refused');
    this.ids.set(pid, `${name}#${count}`);
    this.latest.set(name, pid);
    // OTP answers a failed start before the process exits, so that exit has no place in the order.
    watch(pid, { down: (reason) => reason.error?.code === 'START_FAILED' || this.note('exit', pid, wordFor(reason)) });
  }

  child(node) {
    const { name: id, restart, shutdown, significant } = node;
    const rules = { id, restart, shutdown, significant };
    if (node.kind === 'supervisor' || node.kind === 'dynamic') return this.supervisor(node, rules);
    return node.kind === 'actor'
      ? this.actor(node).child(rules)
      : worker({ ...rules, run: (self) => this.loop(node, self) });
  }

  supervisor(node, rules) {
    const { strategy, maxRestarts, autoShutdown } = node;
    const options = { ...rules, maxRestarts, autoShutdown, period: 3_600_000 };
    const handle =
      node.kind === 'dynamic'
        ? dynamicSupervisor({ ...options, child: (child) => this.child({ ...child, ...node.template }) })
        : supervisor({ ...options, strategy, children: node.children.map((child) => this.child(child)) });
    const spec = handle[childSpec]();
    this.handles.set(node.name, handle);
    const spawn = (start) => {
      const pid = spec.spawn(start);
      this.enrol(node, pid);
      this.supervisors.push(pid);
      return pid;
    };
    return { [childSpec]: () => ({ ...spec, spawn }) };
  }

  actor(node) {
    return actor({
      init: (self) => this.init(node, self),
      info: (monitors, message, self) =>
        message[0] === 'exit' ? self.finish(REASONS[message[1]]) : this.obey(message, monitors, self),
      // An actor that does not trap exits also gets its terminate at a shutdown, which is a deliberate difference.
      terminate: (_, reason, self) => self.trapExits && this.note('terminate', self.pid, wordFor(reason)),
    });
  }

  init(node, self) {
    self.trapExits = node.trap;
    this.enrol(node, self.pid);
    return [];
  }

  async loop(node, self) {
    const monitors = this.init(node, self);
    for (;;) {
      const message = await self.receive();
      if (message[0] === 'exit') return self.exit(REASONS[message[1]]);
      if (!isExit(message) || message.pid !== self.parent) this.obey(message, monitors, self);
      else if (node.kind !== 'stubborn' || message.reason.kind !== 'shutdown') return self.exit(message.reason);
    }
  }

  obey(message, monitors, self) {
    if (message.type) return this.note('hear', self.pid, message.type, message.pid, wordFor(message.reason));
    const [command, argument, reason] = message;
    const other = this.latest.get(argument);
    if (command === 'trap') self.trapExits = argument;
    if (command === 'demonitor' && monitors.length > 0) self.demonitor(monitors.pop());
    if (other === undefined) return;
    if (command === 'monitor') monitors.push(self.monitor(other));
    else if (command === 'signal') self.sendExit(other, REASONS[reason]);
    else self[command](other);
  }

  async step([command, name = 'root', ...rest], { root, loners }) {
    const start = (node) => startAlone(this.child(node)).catch(() => {});
    const pid = this.latest.get(name);
    if (command === 'start') for (const node of [root, ...loners]) await start(node);
    else if (command === 'revive') pid.alive || (await start(loners.find((loner) => loner.name === name)));
    else if (!pid?.alive) return;
    else if (command === 'stop') await pid.stop(REASONS.shutdown);
    else if (command === 'kill') pid.kill();
    else if (command in REQUESTS) await this.noteAnswer(pid, requestsOf(() => pid)[REQUESTS[command]](rest[0]));
    else if (command === 'start_child') await this.noteAnswer(pid, this.handles.get(name).startChild(rest[0]));
    else if (command === 'stop_pid') {
      const child = this.latest.get(rest[0]);
      if (child?.alive) await this.noteAnswer(pid, this.handles.get(name).stopChild(child));
    } else if (command === 'list') await this.noteChildren(pid, this.handles.get(name));
    else pid.send([command, ...rest]);
  }

  async noteAnswer(pid, answer) {
    const word = await answer.then(
      () => 'ok',
      ({ code }) => REFUSALS[code],
    );
    this.note('answer', pid, word);
  }

  async noteChildren(pid, handle) {
    const { active, supervisors, workers } = await handle.countChildren();
    const children = (await handle.children()).map((child) => this.ids.get(child.pid));
    this.note('children', pid, active, supervisors, workers, ...children.sort());
  }

  /** A supervisor answers, or ends, only when it has finished with what came before. */
  async settle() {
    for (let before = -1; before < this.events.length; ) {
      before = this.events.length;
      await settle();
      for (const pid of this.supervisors.filter(({ alive }) => alive)) {
        await requestsOf(() => pid)
          .countChildren()
          .catch(() => pid.exited);
      }
    }
  }
}

export async function runOnRemuda(scenario) {
  const run = new Run();
  const steps = [];
  for (const step of scenario.steps) {
    await run.step(step, scenario);
    await run.settle();
    steps.push(run.events.splice(0));
  }
  for (const pid of run.ids.keys()) pid.kill();
  await run.settle();
  return steps;
}
