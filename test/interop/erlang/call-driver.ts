// Runs a scenario of calls on Remuda, and returns the events of each step.
//
//   SERVER handles ID ORDER     SERVER terminates REASON     caller ID got REPLY     caller ID failed REASON
//
// The reason `call:boom` is that of a server which crashed because its own call failed with `boom`.
import { actor, defer } from 'remuda';
import { settle } from 'remuda/testing';
import { gate } from '../../support/processes.js';

const REASONS = {
  normal: { kind: 'normal' },
  shutdown: { kind: 'shutdown' },
  done: { kind: 'shutdown', detail: 'done' },
  boom: { kind: 'error', error: 'boom' },
};
const FAILURES = { CALL_TIMEOUT: 'timeout', CALLING_SELF: 'calling_self' };
const PATIENT = { timeout: Infinity };

const failureOf = (error) => FAILURES[error.code] ?? wordFor(error.reason);
const wordFor = ({ kind, detail, error }) =>
  error instanceof Error ? `call:${failureOf(error)}` : (detail ?? error ?? kind);

class Run {
  events = [];
  servers = new Map();

  note(...words) {
    this.events.push(words.join(' '));
  }

  async start(name) {
    const server = { name, deferred: [], gate: undefined, isStopping: false };
    const kind = actor({
      init: (self) => self,
      calls: { ask: (self, id, order) => this.handle(server, self, id, order, true) },
      casts: { tell: (self, id, order) => this.handle(server, self, id, order, false) },
      terminate: (_, reason) => this.note(name, 'terminates', wordFor(reason)),
    });
    server.pid = await kind.start();
    this.servers.set(name, server);
  }

  handle(server, self, id, [order, ...args], isCall) {
    this.note(server.name, 'handles', id, order);
    if (order === 'crash') throw 'boom';
    if (order === 'forward') return this.forward(id, ...args);
    if (order === 'block') {
      server.gate = gate();
      return server.gate.then(() => 'unblocked');
    }
    if (order === 'release') {
      const reply = server.deferred.shift();
      reply?.resolve('later');
      reply?.resolve('again');
    }
    if (order === 'exit') self.exit(REASONS[args[0]]);
    if (order === 'stop' || order === 'reply_and_stop') self.finish(REASONS[args[0]]);
    if (order !== 'defer' && order !== 'stop') return order;
    const reply = defer();
    if (isCall) server.deferred.push(reply);
    return reply;
  }

  forward(id, to, order, onFailure) {
    const reply = this.servers.get(to).pid.callWith(PATIENT, 'ask', id, order);
    return onFailure === 'catch' ? reply.catch((error) => `caught:${failureOf(error)}`) : reply;
  }

  call({ pid }, id, order, options) {
    return pid.callWith(options, 'ask', id, order).then(
      (reply) => this.note('caller', id, 'got', reply),
      (error) => this.note('caller', id, 'failed', failureOf(error)),
    );
  }

  async step([command, name, ...rest]) {
    const server = this.servers.get(name);
    const alive = server?.pid.alive;
    if (command === 'start') alive || (await this.start(name));
    else if (command === 'kill') server.pid.kill();
    else if (command === 'unblock') {
      server.gate?.open();
      server.gate = undefined;
    }
    // A call to an actor that has been asked to stop deliberately fails at once, where OTP's waits for the end.
    else if (alive && server.isStopping) return;
    else if (command === 'stop') {
      server.isStopping = true;
      server.pid.stop(REASONS[rest[0]]);
    } else if (command === 'cast') server.pid.cast('tell', ...rest);
    else if (command === 'impatient_call' && alive && (server.gate !== undefined || rest[1][0] === 'defer'))
      await this.call(server, ...rest, { timeout: 1 });
    else this.call(server, ...rest, PATIENT);
  }
}

export async function runCalls(scenario) {
  const run = new Run();
  const steps = [];
  for (const step of scenario.steps) {
    await run.step(step);
    await settle();
    steps.push(run.events.splice(0));
  }
  return steps;
}
