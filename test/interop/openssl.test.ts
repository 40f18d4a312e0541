import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { authority, issue, localhost } from '../support/certificates.js';
import { tempFile } from '../support/files.js';
import { launch, listening, node } from '../support/program.js';
import { head } from '../support/raw-client.js';
import { serve } from '../support/servers.js';

function sClient({ port }, input, ...flags) {
  const trust = flags.includes('-CAfile') ? [] : ['-CAfile', tempFile('ca.pem', authority.cert)];
  const program = launch('openssl', [
    's_client',
    '-connect',
    `127.0.0.1:${port}`,
    '-verify_return_error',
    '-ign_eof',
    ...trust,
    ...flags,
  ]);
  program.child.stdin.on('error', () => {}).end(input);
  return program.exited;
}

const REQUEST = head('GET /', 'connection: close');
const report = ({ tls }) => `${tls.version} ${tls.alpn} ${tls.servername} ${tls.certificate?.subject}`;
const secure = (tls) => serve((req) => req.reply(200, `<${report(req)}>`), { tls });

test.each([
  ['-tls1_2', 'TLSv1.2'],
  ['-tls1_3', 'TLSv1.3'],
])('s_client %s agrees ALPN and SNI, sends a certificate, and sees a clean close', async (flag, version) => {
  const server = await secure({
    ...localhost,
    sni: { 'a.test': issue('a.test') },
    clientCertificate: 'required',
    ca: authority.cert,
  });
  const { cert, key } = issue('client');
  const flags = [flag, '-alpn', 'spdy/3,http/1.1', '-servername', 'a.test', '-verify_hostname', 'a.test'];
  const { code, stdout } = await sClient(server, REQUEST, ...flags, '-cert', tempFile('client.pem', cert + key));
  expect([code, stdout]).toEqual([0, expect.stringContaining(`<${version} http/1.1 a.test CN=client>`)]);
  expect((await sClient(server, REQUEST, ...flags)).stdout).not.toContain('HTTP/1.1 200');
});

test('s_client is told why an old version is refused', async () => {
  const { code, stderr } = await sClient(await secure({ ...localhost, minVersion: 'TLSv1.3' }), REQUEST, '-tls1_2');
  expect([code, stderr]).toEqual([1, expect.stringContaining('alert protocol version')]);
});

test('s_client that offers h2 is given it, whatever its own order', async () => {
  const { stdout } = await sClient(await secure(localhost), REQUEST, '-alpn', 'http/1.1,h2');
  expect(stdout).toContain('ALPN protocol: h2');
});

test('an encrypted RSA key that OpenSSL made is served, with the cipher that is set', async () => {
  const [certFile, keyFile] = [tempFile('cert.pem'), tempFile('key.pem')];
  const request = ['req', '-x509', '-newkey', 'rsa:2048', '-subj', '/CN=localhost', '-passout', 'pass:sesame'];
  execFileSync('openssl', [...request, '-out', certFile, '-keyout', keyFile], { stdio: 'pipe' });
  const ciphers = 'ECDHE-RSA-CHACHA20-POLY1305';
  const server = await secure({ certFile, keyFile, passphrase: 'sesame', dhparam: 'auto', ciphers });
  const { stdout } = await sClient(server, REQUEST, '-CAfile', certFile, '-tls1_2');
  expect(stdout).toContain(`Cipher is ${ciphers}`);
  expect(stdout).toContain('<TLSv1.2');
});

// Not every OpenSSL has DHE ciphers, so this follows the parameters as far as its check of them.
test('Diffie-Hellman parameters that OpenSSL made are taken, unless they are weak', async () => {
  const made = (...args) => execFileSync('openssl', args, { stdio: 'pipe' });
  const strong = made('genpkey', '-genparam', '-algorithm', 'DH', '-pkeyopt', 'group:ffdhe2048');
  const { stdout } = await sClient(await secure({ ...localhost, dhparam: strong }), REQUEST, '-tls1_2');
  expect(stdout).toContain('<TLSv1.2');
  await expect(async () => secure({ ...localhost, dhparam: made('dhparam', '512') })).rejects.toThrow('1024 bits');
});

test('s_client -starttls upgrades the example', async () => {
  const env = { TLS_CERT: tempFile('both.pem', localhost.cert + localhost.key) };
  const server = await listening(node(['dist/examples/starttls.js'], { env }));
  const { code, stdout } = await sClient(server, 'STATUS\r\nQUIT\r\n', '-starttls', 'pop3');
  expect([code, stdout]).toEqual([0, expect.stringContaining('+OK TLSv1.3')]);
});
