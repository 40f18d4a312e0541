import { observer } from 'remuda/observer';
import { expect, test } from 'vitest';
import { follow } from '../support/observer.js';
import { puppet } from '../support/processes.js';
import { script } from '../support/program.js';
import { serve } from '../support/servers.js';

test('with 100,000 processes a snapshot stays small, pages through them, and finds one', async () => {
  const server = await serve(observer({ localOnly: true }));
  const parent = await puppet({ label: 'parent' });
  const crowd = Array.from({ length: 100_000 }, (_, index) =>
    parent.spawnLink((self) => self.sleep(Infinity), { label: `member-${index}` }),
  );
  for (let count = 0; count < 7; count++) crowd[54_321].send(count);
  const state = await follow(server, { offsets: { [parent.pid.id]: 500 }, selected: parent.pid.id })();
  expect(JSON.stringify(state).length).toBeLessThan(20_000);
  expect(state.rows).toEqual(
    expect.arrayContaining([
      expect.objectContaining({ label: 'member-500' }),
      expect.objectContaining({ from: 500, total: 100_000 }),
    ]),
  );
  expect([state.busiest[0], state.selected.relations.links]).toMatchObject([
    { label: 'member-54321', mailbox: 7 },
    { count: 100_000 },
  ]);
  expect((await follow(server, { find: 'MEMBER-99999' })()).rows).toMatchObject([{ label: 'member-99999' }]);
});

test('a closed page leaves no process and no timer', async () => {
  const { exited } = script(`
    const { observer } = await import('remuda/observer');
    const { open } = await import('remuda/client');
    const web = await httpServer({ host: '127.0.0.1', port: 0, routes: [route('/', observer({ localOnly: true }))] }).start();
    const state = () => JSON.stringify([processCount(), process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout')]);
    const before = state();
    const connection = open('http://127.0.0.1:' + web.port);
    for await (const _ of connection.events('/?view={}')) break;
    connection.close();
    await web.waitForConnections('==', 0);
    console.log(state() === before || state());
    await web.stop();`);
  expect(await exited).toMatchObject({ code: 0, stdout: 'true\n' });
});
