import { createPrivateKey, generateKeyPairSync, X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:tls';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { listeners } from 'remuda/listener';
import { expect, test } from 'vitest';
import { pemBlocks } from '../../../transports/tls/pem.js';
import { authority, issue, localhost, revoke } from '../../support/certificates.js';
import { tempFile } from '../../support/files.js';
import { takeLogs } from '../../support/logs.js';
import { gate } from '../../support/processes.js';
import { head, tlsClient } from '../../support/raw-client.js';
import { listen, serve } from '../../support/servers.js';

const report = (req) =>
  req.reply(200, JSON.stringify({ ...req.tls, certificate: req.tls.certificate?.subject, port: req.port }));
const secure = (tls) => serve(report, { tls: { ...localhost, ...tls } });

/** What the server saw of a handshake, or `refused`. */
async function visit(server, options?) {
  try {
    return JSON.parse((await (await tlsClient(server, options)).ask(head('GET /', 'connection: close'))).body);
  } catch {
    return 'refused';
  }
}

async function presented(server, servername = 'localhost', maxVersion?) {
  const { socket } = await tlsClient(server, { servername, maxVersion, rejectUnauthorized: false });
  return socket.getPeerX509Certificate().toString();
}

const encrypted = (type) =>
  createPrivateKey(localhost.key).export({ type, format: 'pem', cipher: 'aes-256-cbc', passphrase: 'open sesame' });

test('ALPN picks by our order, and refuses a client with nothing in common', async () => {
  expect(await visit(await secure({}), { ALPNProtocols: ['http/1.0', 'http/1.1'] })).toMatchObject({
    alpn: 'http/1.1',
    servername: 'localhost',
    port: 443,
  });
  const server = await secure({ alpn: ['b', 'a'] });
  expect([(await visit(server, { ALPNProtocols: ['a', 'b'] })).alpn, (await visit(server)).alpn]).toEqual([
    'b',
    undefined,
  ]);
  expect(await visit(server, { ALPNProtocols: ['c'] })).toBe('refused');
});

test('SNI picks from a table, by name or wildcard, and falls back on the default', async () => {
  const [exact, wild] = [issue('a.test'), issue('*.b.test')];
  const server = await secure({ sni: { 'A.test': exact, '*.b.test': wild } });
  const names = ['a.TEST', 'x.b.test', 'x.y.b.test', 'constructor', ''];
  const certificates = await Promise.all(names.map((name) => presented(server, name)));
  expect(certificates).toEqual([exact.cert, wild.cert, localhost.cert, localhost.cert, localhost.cert]);
});

test.each(['TLSv1.2', 'TLSv1.3'])(
  "in %s a host gets its own certificate, whatever the default's type of key",
  async (version) => {
    const pair = [issue('a.test'), issue('a.test', { type: 'rsa' })];
    for (const [fallback, own] of [pair, pair.toReversed()]) {
      const server = await secure({ ...fallback, sni: { 'a.test': own } });
      expect([await presented(server, 'a.test', version), await presented(server, '', version)]).toEqual([
        own.cert,
        fallback.cert,
      ]);
    }
  },
);

test('an option that is undefined changes nothing', async () => {
  const server = await secure({ clientCertificate: 'required', ca: authority.cert });
  server.setTransportOptions({ tls: undefined });
  server.setTransportOptions({ tls: { clientCertificate: undefined, ca: undefined } });
  expect([await visit(server), (await visit(server, issue('good'))).certificate]).toEqual(['refused', 'CN=good']);
});

test('closing our side straight after the handshake loses none of what the client sends', async () => {
  const received = gate();
  const count = async (socket) => {
    socket.shutdown();
    received.open((await socket.read({ length: 50_000 }))?.length);
  };
  const { port } = await listen(count, { tls: localhost });
  connect({ port, host: '127.0.0.1', rejectUnauthorized: false, allowHalfOpen: true })
    .end(Buffer.alloc(50_000))
    .resume();
  expect(await received).toBe(50_000);
});

test('SNI asks a function, whose failure is logged and ends only that handshake', async () => {
  const found = issue('a.test');
  const server = await secure({
    sni: async (name) => (name === 'broken' ? { ...found, key: localhost.key } : name === 'a.test' ? found : undefined),
  });
  expect(await visit(server, { servername: 'broken' })).toBe('refused');
  expect([await presented(server, 'a.test'), await presented(server)]).toEqual([found.cert, localhost.cert]);
  expect(takeLogs()).toMatchObject([{ err: { code: 'KEY_MISMATCH' } }]);
});

test.each(['TLSv1.2', 'TLSv1.3'])(
  "in %s, a client's certificate must verify, and be there if it is required",
  async (maxVersion) => {
    const [good, revoked, unwanted] = [issue('good'), issue('revoked'), issue('unwanted')];
    const bad = [issue('stranger', { issuer: null }), issue('expired', { days: -1 }), revoked, unwanted];
    const rules = {
      ca: authority.cert,
      crl: revoke(revoked),
      acceptClient: ({ subject }) => subject !== 'CN=unwanted',
      maxVersion,
    };
    for (const clientCertificate of ['required', 'optional']) {
      const server = await secure({ ...rules, clientCertificate, sni: { 'a.test': issue('a.test') } });
      for (const servername of ['localhost', 'a.test']) {
        expect((await visit(server, { ...good, servername })).certificate).toBe('CN=good');
        for (const identity of bad) expect(await visit(server, { ...identity, servername })).toBe('refused');
        expect((await visit(server, { servername })) === 'refused').toBe(clientCertificate === 'required');
      }
    }
  },
);

test('versions and ciphers are held to', async () => {
  const [weak, strong] = ['ECDHE-ECDSA-AES128-GCM-SHA256', 'ECDHE-ECDSA-AES256-GCM-SHA384'];
  expect(await visit(await secure({ minVersion: 'TLSv1.3' }), { maxVersion: 'TLSv1.2' })).toBe('refused');
  const options = { maxVersion: 'TLSv1.2', ciphers: `${strong}:${weak}` };
  const client = { ciphers: `${weak}:${strong}` };
  expect(await visit(await secure(options), client)).toMatchObject({ version: 'TLSv1.2', cipher: strong });
  expect((await visit(await secure({ ...options, honorCipherOrder: false }), client)).cipher).toBe(weak);
  expect(await visit(await secure({ ...options, ciphers: strong }), { ciphers: weak })).toBe('refused');
});

test.each([true, false])('with sessionTickets %s, that is whether a session resumes', async (sessionTickets) => {
  const server = await secure({ sessionTickets, maxVersion: 'TLSv1.2' });
  const session = (await tlsClient(server)).socket.getSession();
  expect((await tlsClient(server, { session })).socket.isSessionReused()).toBe(sessionTickets);
});

test('a client that renegotiates is cut off', async () => {
  const server = await secure({ maxVersion: 'TLSv1.2' });
  const client = await tlsClient(server);
  await client.ask(head('GET /'));
  client.socket.renegotiate({}, () => {});
  expect(await client.readToEnd()).toBe('');
});

const FORMS = {
  'CRLF and a byte-order mark': (pem) => `\ufeff${pem.replaceAll('\n', '\r\n')}`,
  'UTF-16': (pem) => Buffer.from(`\ufeff${pem}`, 'utf16le'),
  'indentation, notes and no last line end': (pem) => `SmallSet Attributes\n${pem.replace(/^/gm, '  ').trimEnd()}`,
  'line ends spelled out': (pem) => pem.replaceAll('\n', '\\n'),
  'line ends lost': (pem) => pem.replaceAll('\n', ' '),
};

test.each(Object.keys(FORMS))('PEM files with %s load, chains and encrypted keys among them', async (form) => {
  const middle = issue('Intermediate', { isAuthority: true });
  const leaf = issue('localhost', { issuer: middle });
  const file = (...pems) => tempFile('file.pem', Buffer.concat(pems.map((pem) => Buffer.from(FORMS[form](pem)))));
  for (const tls of [
    { certFile: file(leaf.cert, middle.cert), keyFile: file(leaf.key) },
    { certFile: file(leaf.key, leaf.cert, middle.cert) },
    { cert: localhost.cert, keyFile: file(encrypted('pkcs8')), passphrase: 'open sesame' },
    { cert: localhost.cert, keyFile: file(encrypted('sec1')), passphrase: 'open sesame' },
  ]) {
    expect(await visit(await serve(report, { tls }))).toMatchObject({ version: 'TLSv1.3' });
  }
});

test('any whitespace in or around a block leaves it the same', () => {
  const [first, ...lines] = localhost.cert.trimEnd().split('\n');
  fc.assert(
    fc.property(
      fc.infiniteStream(fc.string({ unit: fc.constantFrom(' ', '\t', '\r', '\n', '\ufeff', '\xa0') })),
      (gaps) => {
        const text = [first, ...lines].map((line) => gaps.next().value + line).join('');
        expect(pemBlocks(text)).toEqual([{ label: 'CERTIFICATE', text: localhost.cert }]);
      },
    ),
  );
});

test('a certificate and key in DER load', async () => {
  const key = createPrivateKey(localhost.key).export({ type: 'sec1', format: 'der' });
  expect(await presented(await secure({ cert: new X509Certificate(localhost.cert).raw, key }))).toBe(localhost.cert);
});

test('a certificate is replaced, or its files reloaded, with the port and its connections left open', async () => {
  const [second, third] = [issue('localhost'), issue('localhost')];
  const server = await secure({ alpn: ['kept'] });
  const early = await tlsClient(server);
  const certFile = tempFile('both.pem', second.cert + second.key);
  server.setTransportOptions({ tls: { certFile } });
  expect(await presented(server)).toBe(second.cert);
  writeFileSync(certFile, third.cert + third.key);
  server.setTransportOptions(server.getTransportOptions());
  expect([await presented(server), (await visit(server, { ALPNProtocols: ['kept'] })).alpn]).toEqual([
    third.cert,
    'kept',
  ]);
  expect((await early.ask(head('GET /'))).status).toBe(200);
});

const SECRETS = [localhost.key.split('\n')[1], 'open sesame', 'wrong sesame'];
const isDiscreet = (value) =>
  SECRETS.every((secret) => !inspect(value, { depth: 20, showHidden: true }).includes(secret));
const otherType = generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' });

test.each([
  [{ cert: issue('other').cert, key: localhost.key }, 'tls.key is not the key of the first certificate'],
  [{ cert: localhost.cert, key: otherType }, 'tls.key is not the key'],
  [{ cert: localhost.key, key: localhost.cert }, 'tls.cert holds no certificate'],
  [{ cert: localhost.cert }, 'tls.cert holds no private key'],
  [{ cert: 'cert.pem' }, 'give it as tls.certFile'],
  [{ cert: localhost.cert.replace(/\n.{8}/, '\n') }, 'damaged certificate'],
  [{ key: encrypted('pkcs8') }, 'passphrase is missing'],
  [{ key: encrypted('sec1'), passphrase: 'wrong sesame' }, 'passphrase is wrong'],
  [{ keyFile: localhost.key }, 'not its contents'],
  [{ keyFile: localhost.key.split('\n').slice(1, -2).join('') }, 'tls.keyFile cannot be read'],
  [{ keyFile: '/no/such/key.pem' }, 'tls.keyFile (/no/such/key.pem) cannot be read'],
  [{ sni: { 'a.test': { cert: localhost.cert } } }, 'tls.sni["a.test"].cert holds no private key'],
  [{ clientCertificate: 'required' }, 'needs ca'],
  [{ ca: authority.cert }, 'set clientCertificate'],
  [{ ciphers: 'NO-SUCH-CIPHER' }, 'OpenSSL refused'],
  [{ pasphrase: 'open sesame' }, 'unknown option "tls.pasphrase"'],
])('bad TLS options %# are refused by name, with no secret shown, and the old ones stay', async (tls, message) => {
  const server = await secure({});
  const error = await Promise.resolve()
    .then(() => server.setTransportOptions({ tls }))
    .catch((thrown) => thrown);
  expect([error.message, isDiscreet(error)]).toEqual([expect.stringContaining(message), true]);
  expect(await presented(server)).toBe(localhost.cert);
});

test('no key or passphrase is in what a listener tells of itself', async () => {
  const server = await secure({
    cert: localhost.cert + localhost.key,
    passphrase: 'open sesame',
    sni: { a: localhost },
  });
  expect(isDiscreet({ key: localhost.key })).toBe(false);
  expect(
    [server, server.info(), server.getTransportOptions(), server.getProtocolOptions(), listeners()].map(isDiscreet),
  ).not.toContain(false);
  expect(server.info()).toMatchObject({ transport: 'tls', transportOptions: { tls: { minVersion: 'TLSv1.2' } } });
});
