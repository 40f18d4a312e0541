import fc from 'fast-check';
import { signedCookie, websocket } from 'remuda/server';
import { CookieJar } from 'tough-cookie';
import { expect, onTestFinished, test, vi } from 'vitest';
import { formatCookie } from '../../../../protocols/wire/headers/cookie.js';
import { httpClient } from '../../../support/client.js';
import { serve } from '../../../support/servers.js';
import { wsClient } from '../../../support/websocket.js';

const [OLD, NEW] = ['o'.repeat(32), Buffer.alloc(32, 1)];
const session = signedCookie('session', { keys: [OLD] });

/** A request with these cookies, which keeps the `set-cookie` that it is given. */
function request(...cookies) {
  const req = { headers: { cookie: cookies.join('; ') } };
  return Object.assign(req, { setRespCookie: (...args) => Object.assign(req, { sent: formatCookie(...args) }) });
}

function issued(cookie, ...args) {
  const req = request();
  cookie.set(req, ...args);
  return req.sent.split(';')[0];
}

function clock() {
  const now = vi.spyOn(Date, 'now');
  onTestFinished(() => now.mockRestore());
  return (seconds) => now.mockReturnValue(1.8e12 + seconds * 1000);
}

test('any text comes back, and a change to any character makes the cookie absent', () => {
  const text = fc.oneof(fc.string({ unit: 'grapheme' }), fc.string({ unit: fc.constantFrom(...'.%";1 \n=') }));
  const property = fc.property(text, fc.nat(), fc.constantFrom(...'gZ_.-'), (value, place, character) => {
    const pair = issued(session, value);
    expect(session.get(request(pair))).toBe(value);
    const at = place % pair.length;
    if (pair[at] !== character)
      expect(session.get(request(pair.slice(0, at) + character + pair.slice(at + 1)))).toBeUndefined();
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('a signature holds only for its name and its key', () => {
  const pair = issued(session, 'ann');
  expect(signedCookie('admin', { keys: [OLD] }).get(request(pair.replace('session', 'admin')))).toBeUndefined();
  expect(signedCookie('session', { keys: [NEW] }).get(request(pair))).toBeUndefined();
});

test('the first valid cookie of several counts, among the first 32', () => {
  const pair = issued(session, 'ann');
  expect(session.get(request('session=x', pair, issued(session, 'bob')))).toBe('ann');
  expect(session.get(request(...Array(32).fill('session=x'), pair))).toBeUndefined();
});

test('the server enforces the expiry, which cannot be moved or left out', () => {
  const setTime = clock();
  const brief = signedCookie('session', { keys: [OLD], maxAge: 60 });
  setTime(0);
  const [pair, longer] = [issued(brief, 'ann'), issued(brief, 'bob', { maxAge: 61 })];
  setTime(59);
  expect(brief.get(request(pair))).toBe('ann');
  setTime(60);
  const pairs = [pair, pair.replace('.18', '.19'), issued(session, 'ann'), longer];
  expect(pairs.map((each) => brief.get(request(each)))).toEqual([undefined, undefined, undefined, 'bob']);
});

test('rotate signs again with the first key, and keeps the expiry', () => {
  const setTime = clock();
  const rotating = signedCookie('session', { keys: [NEW, OLD], maxAge: 60 });
  setTime(0);
  const old = request(issued(session, 'ann', { maxAge: 60 }));
  setTime(20);
  const expires = new Date(1.8e12 + 60_000);
  expect(rotating.read(old)).toEqual({ value: 'ann', expires, hasOldKey: true });
  rotating.rotate(old);
  expect(old.sent).toContain('; Max-Age=40;');
  const renewed = request(old.sent.split(';')[0]);
  expect(rotating.read(renewed)).toEqual({ value: 'ann', expires, hasOldKey: false });
  rotating.rotate(renewed);
  expect(renewed.sent).toBeUndefined();
});

test.each([
  [() => signedCookie('a', { keys: [OLD, 'short'] }), /"keys.1": expected a secret of at least 32 bytes/],
  [() => signedCookie('a', { keys: [undefined] }), /at least 32 bytes/],
  [() => signedCookie('a', { keys: [] }), /"keys"/],
  [() => signedCookie('a', { keys: [OLD], maxage: 1 }), /unknown option "maxage"/],
  [() => signedCookie('a b', { keys: [OLD] }), /needs a name/],
  [() => signedCookie('__Host-a', { keys: [OLD], path: '/a' }), /no domain or path/],
  [() => issued(session, 'x'.repeat(4050)), /over 4096 bytes/],
  [() => issued(session, { user: 1 }), /takes a string/],
])('misuse says what is wrong: %#', (use, message) => {
  expect(use).toThrow(message);
});

test('a cookie jar keeps it with safe attributes, returns it and deletes it', async () => {
  const client = httpClient(
    await serve({
      '/in': (req) => session.set(req, 'Zoë; "a.b" 100%'),
      '/me': (req) => req.replyJson(200, session.get(req) ?? null),
      '/out': (req) => session.delete(req),
    }),
  );
  const [jar, site] = [new CookieJar(), 'https://app.example/'];
  async function visit(path) {
    const { headers, body } = await client.ask(`GET ${path}`, { cookie: await jar.getCookieString(site) });
    for (const line of [headers['set-cookie'] ?? []].flat()) await jar.setCookie(line, site);
    return body;
  }
  await visit('/in');
  expect(await jar.getCookies(site)).toMatchObject([{ secure: true, httpOnly: true, sameSite: 'lax', path: '/' }]);
  expect(JSON.parse(await visit('/me'))).toBe('Zoë; "a.b" 100%');
  await visit('/out');
  expect(await visit('/me')).toBe('null');
});

test.each(['HTTP/1.1', 'HTTP/2'])(
  'a WebSocket rotates it in upgrade and reads it in init, over %s',
  async (version) => {
    const rotating = signedCookie('session', { keys: [NEW, OLD] });
    const server = await serve(websocket({ upgrade: rotating.rotate, init: (req, ws) => ws.send(rotating.get(req)) }));
    const client = await wsClient(server, version, { headers: { cookie: issued(session, 'ann') } });
    expect(String(client.headers['set-cookie'])).toContain(issued(rotating, 'ann'));
    expect((await client.next()).text).toBe('ann');
    client.leave();
  },
);
