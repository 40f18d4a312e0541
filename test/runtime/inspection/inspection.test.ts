import {
  actor,
  dynamicSupervisor,
  formatTree,
  name,
  processInfo,
  processTree,
  supervisor,
  trace,
  worker,
} from 'remuda';
import { expect, test } from 'vitest';
import { takeLogs } from '../../support/logs.js';
import { gate, KILLED, puppet, running, settled } from '../../support/processes.js';
import { head, rawClient } from '../../support/raw-client.js';
import { serve } from '../../support/servers.js';

const idle = (id) => worker({ id, run: (self) => self.sleep(Infinity) });
const drawn = (...args) => formatTree(...args).replace(/#\d+/g, '');

test('processInfo tells of a live process, and of no other', async () => {
  const [self, linked, watched] = [await puppet({ label: 'me', name: name('mine') }), await puppet(), await puppet()];
  self.link(linked.pid);
  self.monitor(watched.pid);
  self.pid.send('unread');
  const info = processInfo(self.pid);
  expect(info).toMatchObject({
    label: 'me',
    name: 'mine',
    kind: 'function',
    mailboxLength: 1,
    trapExits: false,
    restarts: 0,
  });
  expect([info.links, info.monitors, processInfo(watched.pid).monitoredBy].map(String)).toEqual(
    [linked, watched, self].map(String),
  );
  self.pid.kill();
  expect([processInfo(self.pid), processInfo(watched.pid).monitoredBy]).toEqual([undefined, []]);
});

test('the tree keeps a restarted child in its place, as data and as text', async () => {
  const set = dynamicSupervisor({ id: 'set', child: actor({ label: 'item', init() {} }) });
  const tree = await running(supervisor({ id: 'root', children: [idle('first'), set, idle('two\nlines\x1b')] }));
  await Promise.all([set.startChild(), set.startChild(), set.startChild(), set.startChild()]);
  (await tree.children())[0].pid.kill();
  (await tree.children())[0].pid.send('unread');

  const [root, ...others] = processTree();
  expect([others, root.children.map(({ restarts }) => restarts), root.children[1].children.length]).toEqual([
    [],
    [1, 0, 0],
    4,
  ]);
  expect(drawn([root], { maxChildren: 3 }).split('\n')).toEqual([
    '<root> supervisor',
    '├─ <first> function, mailbox 1, restarts 1',
    '├─ <set> supervisor',
    '│  ├─ <item> actor',
    '│  ├─ <item> actor',
    '│  ├─ <item> actor',
    '│  └─ … and 1 more',
    '└─ <two\\nlines\\u001b> function',
  ]);
  expect(JSON.parse(JSON.stringify(processTree(set.pid)))).toMatchObject([{ pid: String(set.pid), label: 'set' }]);
});

test("a server's tree shows its connections and their requests", async () => {
  const [begun, release] = [gate(), gate()];
  const server = await serve(() => begun.open() ?? release);
  (await rawClient(server)).send(head('GET /slow'));
  await begun;
  expect(drawn(processTree(server.pid))).toMatch(
    /└─ <connection> actor, peer .*\n.*└─ <request> function, request GET \/slow/,
  );
  release.open();
});

test('a trace shows what one process receives, sends and drops, and its exit', async () => {
  const other = await puppet();
  const mailbox = { capacity: 2, overflow: 'drop_newest' };
  const pid = await actor({
    init() {},
    calls: { add: (_, n) => n },
    info: (_, message) => other.pid.send(message),
    mailbox,
  }).start();
  const events = [];
  const stopped = [];
  trace(pid, (event) => events.push(event));
  trace(pid, (event) => stopped.push(event))();
  pid.send('relay');
  const reply = pid.call('add', 1);
  pid.send('too many');
  await reply;
  pid.kill();
  other.pid.send('not traced');
  await settled();
  expect(events).toEqual([
    { type: 'received', message: 'relay' },
    { type: 'received', message: { type: 'call', name: 'add', args: [1] } },
    { type: 'dropped', message: 'too many' },
    { type: 'sent', message: 'relay', to: other.pid },
    { type: 'exit', reason: KILLED },
  ]);
  expect([stopped, takeLogs().length]).toEqual([[], 1]);
});
