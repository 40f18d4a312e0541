import { once } from 'node:events';
import { nodeClient } from './node-client.js';
import { clientOver, head, rawClient } from './raw-client.js';

/** Asks to speak `name`, by an upgrade or an extended CONNECT. Resolves with a raw client that has the answer. */
export async function tunnelTo(server, version, name, { path = '/', headers = {}, early = '' } = {}) {
  if (version === 'HTTP/1.1') {
    const client = await rawClient(server);
    const lines = Object.entries({ connection: 'keep-alive, Upgrade', upgrade: name, ...headers }).map((pair) =>
      pair.join(': '),
    );
    client.send(head(`GET ${path}`, ...lines) + early);
    const answer = await client.head();
    return Object.assign(client, answer, { isAccepted: answer.status === 101, leave: () => client.socket.destroy() });
  }
  const session = await nodeClient(server);
  const fields = {
    ':method': 'CONNECT',
    ':protocol': name,
    ':scheme': 'http',
    ':path': path,
    ':authority': 'a',
    ...headers,
  };
  const stream = session.request(fields);
  const answered = once(stream, 'response');
  const client = await clientOver(stream);
  if (early) client.send(early);
  const [{ ':status': status, ...rest }] = await answered;
  return Object.assign(client, {
    status,
    headers: rest,
    isAccepted: status === 200,
    session,
    leave: () => session.destroy(),
  });
}
