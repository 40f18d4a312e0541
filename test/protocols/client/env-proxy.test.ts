import fc from 'fast-check';
import { clientPool } from 'remuda/client';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { parseNoProxy } from '../../../protocols/client/pool/no-proxy.js';
import { authority, localhost } from '../../support/certificates.js';
import { proxyServer } from '../../support/peers.js';
import { running } from '../../support/processes.js';
import { hello, serve } from '../../support/servers.js';

beforeEach(() => {
  for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) vi.stubEnv(name, undefined);
});
afterEach(() => void vi.unstubAllEnvs());

test.each([
  [{ HTTP_PROXY: 'A', HTTPS_PROXY: 'B' }, {}, 'A B'],
  [{ http_proxy: 'A', HTTP_PROXY: 'B', https_proxy: '', HTTPS_PROXY: 'B' }, {}, 'A B'],
  [{ https_proxy: 'bare A' }, {}, 'direct A'],
  [{ ALL_PROXY: 'B', http_proxy: 'A' }, {}, 'A B'],
  [{ all_proxy: 'A', NO_PROXY: 'a.example, localhost' }, {}, 'direct direct'],
  [{ HTTP_PROXY: 'A', REQUEST_METHOD: 'GET' }, {}, 'direct direct'],
  [{ all_proxy: 'A' }, { proxyFromEnv: undefined }, 'direct direct'],
  [{ all_proxy: 'A', no_proxy: '*' }, { proxy: 'B' }, 'B B'],
])('with %j and %j, http: and https: go by %s', async (env, options, expected) => {
  const proxies = { A: await proxyServer('http'), B: await proxyServer('socks') };
  const urls = { A: proxies.A.url, B: proxies.B.url, 'bare A': proxies.A.url.replace('http://', '') };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, urls[value] ?? value);
  const tls = { ca: authority.cert };
  const pool = await running(clientPool({ proxyFromEnv: true, tls, ...options, proxy: urls[options.proxy] }));
  const routes = [];
  for (const [scheme, { port }] of [
    ['http', await serve(hello)],
    ['https', await serve(hello, { tls: localhost })],
  ]) {
    await (await pool.fetch(`${scheme}://localhost:${port}`)).text();
    const used = Object.keys(proxies).find((name) => proxies[name].seen.at(-1)?.endpoint === `localhost:${port}`);
    routes.push(used ?? 'direct');
  }
  await pool.stop();
  expect(routes.join(' ')).toBe(expected);
});

test.each(['ftp://user:secret@a', 'user:secret@['])('the variable %s is refused by name, without its value', (url) => {
  vi.stubEnv('https_proxy', url);
  expect(() => clientPool({ proxyFromEnv: true })).toThrow(/^(?!.*secret).*https_proxy/s);
});

test.each([
  ['example.org', ['example.org', 'a.example.org', 'example.org.'], ['anexample.org', 'example.org.a', 'org']],
  [' .Example.org. ,,*.b c', ['example.org', 'a.example.org', 'a.b', 'c'], ['d']],
  ['10.0.0.0/8,0.1,192.168.0.7', ['10.9.8.7', '192.168.0.7'], ['11.0.0.1', '192.168.0.70']],
  ['::1,fd00::/8,[2001:db8::1]:80', ['::1', 'fd12::1', '2001:db8::1'], ['::2', '127.0.0.1']],
  ['a:80,b:81', ['a'], ['b']],
  ['a,*', ['b', '::1'], []],
  ['10.0.0.0/33,.,/', [], ['10.0.0.0', 'a', 'a.']],
])('NO_PROXY=%s exempts %j and not %j', (list, exempt, others) => {
  const isExempt = parseNoProxy(list);
  expect([...exempt, ...others].filter((host) => isExempt({ host, port: 80 }))).toEqual(exempt);
});

test('an entry of NO_PROXY counts whatever stands beside it', () => {
  const noise = fc.string({ unit: fc.constantFrom('::', '1', '.', '/', '[', ']', ':', '%', 'f', '10.0.0.1', ' ') });
  fc.assert(
    fc.property(noise, fc.domain(), noise, (before, host, after) => {
      expect(parseNoProxy(`${before},${host},${after}`)({ host: `a.${host}`, port: 80 })).toBe(true);
    }),
  );
});
