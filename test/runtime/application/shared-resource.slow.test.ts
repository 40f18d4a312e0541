import { expect, test } from 'vitest';
import { script } from '../../support/program.js';

test('a stray error inside a use restarts the resource and destroys its sockets, and blames no caller', async () => {
  const { stdout } = await script(`
    import { once } from 'node:events';
    import net from 'node:net';
    const peer = net.createServer();
    await once(peer.listen(0, '127.0.0.1'), 'listening');
    const never = () => new Promise(() => {});
    let opened = 0;
    const db = sharedResource({ open: () => ++opened, close: never });
    await startApplication({ children: [db] });
    let socket;
    await db.use(() => once((socket = net.connect(peer.address().port, '127.0.0.1')), 'connect'));
    const caller = spawn(async () => {
      const error = await db.use(() => setTimeout(() => { throw new Error('stray'); }) && never()).catch((error) => error);
      console.log(error.code, error.cause.message, socket.destroyed, await db.use((value) => value));
    });
    console.log((await caller.exited).kind);
    const { pid } = db;
    const careless = spawn((self) => void db.use(async () => { await null; throw new Error('unawaited'); }) ?? self.receive());
    console.log((await careless.exited).kind, pid.alive);
    process.exit();`).exited;
  expect(stdout).toBe('EXITED stray true 2\nnormal\nerror true\n');
});
