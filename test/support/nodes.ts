// Drives programs of test/fixtures/node.js.
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { listening } from './peers.js';
import { eventually } from './processes.js';

export const FIXTURE = 'test/fixtures/node.js';

/**
 * The port that nodes report to. Each of its `nodes` is a function that runs another on that node, with the fixture's
 * context and any further arguments, and resolves with the result as JSON has it.
 */
export async function controlPort() {
  const nodes = [];
  function attach(socket) {
    const waiting = [];
    const run = (code, ...args) =>
      new Promise((resolve, reject) => {
        socket.write(`${JSON.stringify({ id: waiting.push({ resolve, reject }) - 1, source: String(code), args })}\n`);
      });
    createInterface(socket)
      .on('error', () => {})
      .on('line', (line) => {
        const { id, value, error, name, osPid } = JSON.parse(line);
        if (id === undefined)
          nodes.push(Object.assign(run, { node: name, signal: (signal) => process.kill(osPid, signal) }));
        else if (error === undefined) waiting[id].resolve(value);
        else waiting[id].reject(error);
      });
  }
  const { port } = await listening(createServer(attach));
  return { nodes, env: { CONTROL: String(port) } };
}

/** Waits until each of `count` nodes sees all the others. */
export async function meshed(nodes, count) {
  await eventually(() => nodes.length).toBe(count);
  for (const run of nodes) await eventually(() => run(($) => $.node.peers().length)).toBe(count - 1);
  return nodes;
}

/** The kinds of the signals that a node's recorder `$.me` has had. */
export const signalsOn = (run) =>
  run(($) => $.me.mail.map(({ type, reason, cause }) => `${type} ${reason?.kind ?? cause}`));
