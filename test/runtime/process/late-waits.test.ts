import { spawn } from 'remuda';
import { describe, expect, test } from 'vitest';
import { takeLogs } from '../../support/logs.js';
import { gate, KILLED, puppet, settled } from '../../support/processes.js';
import { rawClient } from '../../support/raw-client.js';
import { listen } from '../../support/servers.js';

describe.each([
  ['receive', (self) => self.receive()],
  ['timed receive', (self) => self.receive({ timeout: 1e6 })],
  ['sleep', (self) => self.sleep(1e6)],
  ['task', (self) => self.task((task) => task.sleep(1e6))],
])('a %s', (_, wait) => {
  test('rejects when its process ends, and so does one that begins afterwards', async () => {
    const self = await puppet();
    const pending = wait(self);
    self.pid.kill();
    for (const each of [() => pending, () => wait(self), () => wait(self)]) {
      expect(await each().catch((error) => error)).toMatchObject({ code: 'EXITED', pid: self.pid, reason: KILLED });
    }
  });

  test('in a loop that catches the error comes to rest, with one warning', async () => {
    let tries = 0;
    const pid = spawn(async (self) => {
      for (; tries < 10_000; tries++) await wait(self).catch(() => {});
    });
    await settled();
    pid.kill();
    await settled();
    expect([tries, takeLogs()]).toMatchObject([101, [{ level: 'warn', process: String(pid) }]]);
  });
});

test('waits that begin together count as one try', async () => {
  const self = await puppet();
  self.pid.kill();
  const outcomes = await Promise.allSettled(Array.from({ length: 1000 }, () => self.sleep(1)));
  expect(outcomes.filter(({ status }) => status === 'rejected')).toHaveLength(1000);
  await expect(self.sleep(1)).rejects.toMatchObject({ code: 'EXITED' });
});

test("a socket's reads and sends reject after its owner has ended, and its close resolves", async () => {
  const accepted = gate();
  await rawClient(await listen((socket, self) => accepted.open({ socket, self }) ?? self.sleep(Infinity)));
  const { socket, self } = await accepted;
  self.pid.kill();
  await expect(socket.read()).rejects.toMatchObject({ code: 'EXITED' });
  await expect(socket.send('x')).rejects.toMatchObject({ code: 'EXITED' });
  await expect(socket.close()).resolves.toBeUndefined();
});
