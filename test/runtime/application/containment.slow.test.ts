import { startApplication } from 'remuda';
import { expect, test } from 'vitest';
import { script } from '../../support/program.js';

const FAIL = "const fail = () => { throw new Error('stray'); };";

test.each([
  ['an unawaited rejection', "Promise.reject(new Error('stray'))"],
  ['a timer', 'setTimeout(fail)'],
  ['an immediate', 'setImmediate(fail)'],
  ['a tick', 'process.nextTick(fail)'],
  ['a microtask', 'queueMicrotask(fail)'],
  ['an I/O callback', "(await import('node:fs')).stat('.', fail)"],
  ['a timer set after a receive', 'self.pid.send(1); await self.receive(); setTimeout(fail)'],
])('an error in %s ends its own process and no other', async (_, code) => {
  const {
    code: exitCode,
    stdout,
    stderr,
  } = await script(`${FAIL}
    containStrayErrors();
    const bystander = spawn((self) => self.receive());
    const culprit = spawn(async (self) => { ${code}; await self.receive(); }, { label: 'culprit' });
    const reason = await culprit.exited;
    console.log(reason.kind, reason.error.message, bystander.alive);`).exited;
  expect([exitCode, stdout]).toEqual([0, 'error stray true\n']);
  expect(stderr.match(/^\S.*/gm)).toEqual([expect.stringMatching(/ERROR Process <culprit#2> crashed: Error: stray$/)]);
  expect(stderr).toMatch(/^\s+at /m);
});

test.each([
  ['exception', 'setTimeout(fail)'],
  ['rejection', "Promise.reject(new Error('stray'))"],
])("any %s with no owner keeps Node's behaviour", async (kind, code) => {
  const alone = await script(`${FAIL} containStrayErrors(); ${code};`).exited;
  expect([alone.code, alone.stderr]).toEqual([1, expect.stringContaining('Error: stray')]);
  const event = kind === 'exception' ? 'uncaughtException' : 'unhandledRejection';
  const heard = await script(
    `${FAIL} containStrayErrors(); process.on('${event}', () => console.log('heard')); ${code};`,
  ).exited;
  expect([heard.code, heard.stdout]).toEqual([0, 'heard\n']);
});

test('an error whose owner has ended is logged, and the news of its own end is not', async () => {
  const { code, stderr } = await script(`${FAIL}
    import { setTimeout as pause } from 'node:timers/promises';
    containStrayErrors();
    spawn((self) => {
      setTimeout(fail, 5);
      self.sleep(1e6).then(() => {});
      pause(1e6, null, { signal: self.signal });
    });`).exited;
  expect(code).toBe(0);
  expect(stderr.match(/^\S.*/gm)).toEqual([expect.stringContaining('raised an error after it ended: Error: stray')]);
});

test('ownership does not pass from sender to receiver, from parent to child, or from killer to victim', async () => {
  const { stdout, stderr } = await script(`${FAIL}
    containStrayErrors();
    const byActor = await actor({ init() {}, info() { setTimeout(fail); } }).start();
    const byFunction = spawn(async (self) => { await self.receive(); setTimeout(fail); await self.receive(); });
    const victim = spawn((self) => { self.signal.onabort = fail; return self.receive(); }, { label: 'victim' });
    let child;
    const sender = spawn((self) => {
      byActor.send(1);
      byFunction.send(1);
      victim.kill();
      child = spawn((self) => { setTimeout(fail); return self.receive(); });
      return self.receive();
    });
    const reasons = [await byActor.exited, await byFunction.exited, await child.exited];
    console.log(reasons.map(({ kind }) => kind).join(), sender.alive);`).exited;
  expect(stdout).toBe('error,error,error true\n');
  expect(stderr).toMatch(/<victim#\d+> raised an error after it ended/);
});

test('a stray error in an actor runs its terminate', async () => {
  const { stdout } = await script(`${FAIL}
    containStrayErrors();
    await actor({ init() { setTimeout(fail, 5); }, terminate: (_, reason) => console.log(reason.kind) }).start();`)
    .exited;
  expect(stdout).toBe('error\n');
});

test.each([
  ['once it is released', 'containStrayErrors()()'],
  ['when the application turns it off', 'await startApplication({ children: [], containStrayErrors: false })'],
])('there is no containment %s', async (_, setup) => {
  const { code } = await script(`${FAIL} ${setup}; spawn((self) => { setTimeout(fail); return self.receive(); });`)
    .exited;
  expect(code).toBe(1);
});

test.each(['throw', 'strict'])(
  "strayRejections: 'log' logs a rejection and ends nothing, in Node's mode %s",
  async (mode) => {
    const source = `${FAIL}
    await startApplication({ children: [], strayRejections: 'log' });
    Promise.reject(new Error('of nobody'));
    const lenient = spawn(async (self) => { Promise.reject(new Error('of a process')); await self.sleep(5); });
    const thrower = spawn((self) => { setTimeout(fail, 10); return self.receive(); });
    console.log((await lenient.exited).kind, (await thrower.exited).kind);
    process.exit();`;
    const { stdout, stderr } = await script(source, { env: { NODE_OPTIONS: `--unhandled-rejections=${mode}` } }).exited;
    expect(stdout).toBe('normal error\n');
    expect(stderr.match(/(?<=^\S+ ERROR ).*/gm).sort()).toEqual([
      expect.stringMatching(/crashed: Error: stray$/),
      expect.stringMatching(/^Unhandled rejection in process <.*of a process$/),
      'Unhandled rejection: Error: of nobody',
    ]);
  },
);

test("strayRejections: 'log' is refused without containment", async () => {
  const options = { children: [], strayRejections: 'log', containStrayErrors: false };
  await expect(startApplication(options)).rejects.toThrow('needs containment');
});

test('a flag that defeats containment is warned of at the start', async () => {
  const { stderr } = await script('containStrayErrors();', { env: { NODE_OPTIONS: '--abort-on-uncaught-exception' } })
    .exited;
  expect(stderr).toMatch(/WARN Stray errors cannot all be contained: with --abort/);
});
