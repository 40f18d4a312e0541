import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, test } from 'vitest';
import { authority, issue, localhost } from '../support/certificates.js';
import { tempFile } from '../support/files.js';
import { eventsOn } from '../support/logs.js';
import { eventually } from '../support/processes.js';
import { demo, launch } from '../support/program.js';
import { head, rawClient, tlsClient } from '../support/raw-client.js';
import { serve } from '../support/servers.js';

/** Starts HAProxy in front of `backend`. It inherits its port, so that no other program can take that first. */
async function haproxy(backend, { bind = '', server, rules = '' }) {
  const port = createServer().listen(0, '127.0.0.1');
  await once(port, 'listening');
  const config = `
    global
      maxconn 50
    listen front
      mode tcp
      timeout connect 10s
      timeout client 30s
      timeout server 30s
      bind fd@3 ${bind}
      ${rules}
      server remuda 127.0.0.1:${backend.port} ${server}\n`;
  const { exited } = launch('haproxy', ['-db', '-f', tempFile('haproxy.cfg', config)], { inherit: [port._handle.fd] });
  const front = { port: port.address().port, exited };
  port.close();
  return front;
}

const report = (req) =>
  req.reply(200, JSON.stringify({ scheme: req.scheme, ...req.proxy, uniqueId: req.proxy.uniqueId?.toString() }));

test.each([
  [1, 'send-proxy', 'http'],
  [1, 'send-proxy', 'https'],
  [2, 'send-proxy-v2', 'http'],
  [2, 'send-proxy-v2', 'https'],
])('version %i (%s) with %s behind it names the real client', async (version, server, scheme) => {
  const front = await haproxy(
    await serve(report, { proxyHeader: true, tls: scheme === 'https' ? localhost : undefined }),
    { server },
  );
  const client = await (scheme === 'https' ? tlsClient : rawClient)(front);
  expect(JSON.parse((await client.ask(head('GET /'))).body)).toMatchObject({
    scheme,
    version,
    source: { address: '127.0.0.1', port: client.socket.localPort },
    destination: { address: '127.0.0.1', port: front.port },
  });
});

test('when HAProxy ends TLS, its TLVs and checksum are read', async () => {
  const bind = `ssl crt ${tempFile('both.pem', localhost.cert + localhost.key)} ca-file ${tempFile('ca.pem', authority.cert)} verify optional alpn http/1.1`;
  const server = 'send-proxy-v2 proxy-v2-options ssl,cert-cn,ssl-cipher,authority,crc32c,unique-id';
  const front = await haproxy(await serve(report, { proxyHeader: true }), {
    bind,
    server,
    rules: 'unique-id-format id-7',
  });
  const seen = async (options) => JSON.parse((await (await tlsClient(front, options)).ask(head('GET /'))).body);
  expect(await seen({ ...issue('client'), ALPNProtocols: ['http/1.1'] })).toMatchObject({
    alpn: 'http/1.1',
    authority: 'localhost',
    uniqueId: 'id-7',
    checksum: true,
    tls: { verified: true, commonName: 'client', version: 'TLSv1.3', cipher: expect.stringMatching(/^TLS_/) },
  });
  expect((await seen({})).tls).toMatchObject({ client: ['tls'], verified: false });
});

test.each(['send-proxy', 'send-proxy-v2'])("HAProxy's health checks pass with %s", async (option) => {
  const failures = eventsOn('listener:handshake_failed');
  let checks = 0;
  const backend = await serve((req) => req.reply(200, String(++checks)), { proxyHeader: true });
  await haproxy(backend, {
    server: `${option} check inter 20ms`,
    rules: 'option httpchk GET /health\n timeout check 10s',
  });
  await eventually(() => checks).toBeGreaterThan(3);
  expect(failures.filter(({ error }) => error.code === 'BAD_PROXY_HEADER' && !/cut short/.test(error.message))).toEqual(
    [],
  );
});

test('the demo serves TLS behind HAProxy, and /peer is the real client', async () => {
  const env = {
    PROXY_HEADER: '1',
    TLS_CERT: tempFile('cert.pem', localhost.cert),
    TLS_KEY: tempFile('key.pem', localhost.key),
  };
  const client = await tlsClient(await haproxy(await demo({ env }), { server: 'send-proxy-v2' }));
  expect(JSON.parse((await client.ask(head('GET /peer'))).body)).toEqual({
    address: '127.0.0.1',
    port: client.socket.localPort,
  });
});
