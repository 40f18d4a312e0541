import { spawn } from 'remuda';
import { settle } from 'remuda/testing';
import { expect, onTestFinished } from 'vitest';

export const NORMAL = { kind: 'normal' };
export const KILLED = { kind: 'killed' };
export const SHUTDOWN = { kind: 'shutdown' };

/** A promise that the test resolves by calling `open`. */
export function gate() {
  let open: (value?: unknown) => void;
  const promise = new Promise((resolve) => {
    open = resolve;
  });
  return Object.assign(promise, { open });
}

/** Resolves when every process that can run has run. */
export async function settled() {
  for (let turn = 0; turn < 3; turn++) await settle();
}

/** Waits for a state that announces itself by no event. */
export function eventually(read) {
  return expect.poll(read, { interval: 1, timeout: 20_000 });
}

/** A process that does nothing, whose `self` the test drives. It is killed after the test. */
export async function puppet({ trapExits = false, ...options } = {}) {
  const ready = gate();
  const pid = spawn((self) => {
    self.trapExits = trapExits;
    ready.open(self);
    return self.sleep(Infinity);
  }, options);
  onTestFinished(() => pid.kill());
  return ready;
}

/** Takes everything that is in a process's mailbox. */
export async function mailOf(self) {
  const messages = [];
  for (let next = await self.receive({ timeout: 0 }); next !== undefined; next = await self.receive({ timeout: 0 })) {
    messages.push(next);
  }
  return messages;
}

/** Starts something that has `start` and `stop`, and stops it after the test. */
export async function running(startable, ...args) {
  const handle = await startable.start(...args);
  onTestFinished(async () => {
    await handle.stop();
  });
  return handle;
}
