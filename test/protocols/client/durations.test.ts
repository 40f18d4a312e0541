import { websocket } from 'remuda/server';
import { expect, onTestFinished, test } from 'vitest';
import { onBothProtocols } from '../../support/peers.js';
import { hello } from '../../support/servers.js';

const OPTIONS = [
  ...['lookup', 'connect', 'handshake', 'inactivity', 'send', 'close'].map((name) => `${name}Timeout`),
  ...['pingInterval', 'keepAlive', 'maxQueueTime'],
];

/** Node warns when it cuts a delay that is too long down to 1 ms. */
function warnings() {
  const seen = [];
  const note = ({ name }) => seen.push(name);
  process.on('warning', note);
  onTestFinished(() => void process.off('warning', note));
  return seen;
}

onBothProtocols(({ start }) => {
  test.each([2 ** 31, 2 ** 53, Infinity])('no duration of %d expires early', async (ms) => {
    const seen = warnings();
    const connection = await start(hello, Object.fromEntries(OPTIONS.map((name) => [name, ms])));
    await connection.up({ timeout: ms });
    expect(await connection.get('/', { timeout: ms }).next({ timeout: ms })).toMatchObject({ status: 200 });
    expect([await connection.shutdown(), seen]).toEqual([{ kind: 'normal' }, []]);
  });

  test('a WebSocket waits out a long backoff, until it is closed', async () => {
    const seen = warnings();
    const connection = await start(websocket({ init: (_, ws) => ws.close(1012) }));
    const [reconnect, ms] = [{ initial: 2 ** 32, max: 2 ** 32 }, 2 ** 31];
    const ws = connection.websocket('/', { reconnect, pingInterval: ms, closeTimeout: ms });
    expect([await ws.next(), await ws.next()]).toMatchObject([{ type: 'upgrade' }, { reconnects: true }]);
    await new Promise(setImmediate);
    await ws.close();
    expect([await ws.next(), seen]).toEqual([undefined, []]);
  });
});
