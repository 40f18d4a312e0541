import { stateMachine } from 'remuda';
import { test } from 'vitest';
import { z } from 'zod';
import { NodeHandle, nodeShape } from '../../../../runtime/distribution/handle.js';
import { eventually, running } from '../../../support/processes.js';

test("another node's call is postponed, and answered in the next state", async () => {
  const door = stateMachine({
    init: () => ({ state: 'shut' }),
    states: {
      shut: { calls: { pass: (machine) => machine.postpone() }, casts: { open: (m) => m.nextState('open') } },
      open: { calls: { pass: (_, who) => `${who} is in` } },
    },
  });
  const name = door.named('door');
  const pid = await running(door.child({ name }));

  // The node is a real one, and the test plays its peer.
  const [sent, port] = [[], {}];
  const open = async (_address, sink) => {
    port.sink = sink;
    return { maxPacket: 1e6, send: (packet) => sent.push(...(JSON.parse(packet).orders ?? [])), close: async () => {} };
  };
  const expose = [{ name, calls: { pass: z.tuple([z.string()]), open: z.tuple([]) } }];
  const settings = z.object(nodeShape).parse({ expose, heartbeat: 1e6, timeout: Infinity });
  await running(new NodeHandle({ ...settings, name: 'a' }, open));
  const orders = [
    { op: 'hello' },
    { op: 'call', to: pid.id, call: 1, name: 'pass', args: ['Ann'], timeout: 60_000 },
    { op: 'cast', to: pid.id, name: 'open', args: [] },
  ];
  port.sink.receive(
    JSON.stringify({ v: 1, type: 'orders', from: 'b@1', epoch: 1, toEpoch: 0, seq: 0, got: 0, orders }),
  );
  await eventually(() => sent).toContainEqual({ op: 'reply', call: 1, value: 'Ann is in' });
});
