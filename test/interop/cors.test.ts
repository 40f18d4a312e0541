import { cors, httpServer, requestId, route, scope } from 'remuda/server';
import { expect, test } from 'vitest';
import { browserPage } from '../support/browser.js';
import { takeLogs } from '../support/logs.js';
import { running } from '../support/processes.js';
import { hello, LOOPBACK, serve } from '../support/servers.js';

test('Chromium lets an allowed page read every response, with its cookies, and lets no other page', async () => {
  const [app, stranger, page] = [await serve(hello), await serve(hello), await browserPage()];
  const urlOf = ({ port }) => `http://127.0.0.1:${port}`;
  let deletions = 0;
  const policy = cors({ origins: [urlOf(app)], credentials: true, exposeHeaders: ['x-request-id'] });
  const routes = [
    scope('/api', { middlewares: [policy] }, [
      route('POST /login', (req) => req.setRespCookie('user', 'u7')),
      route('DELETE /me', (req) => req.reply(200, `${req.cookies.user} ${++deletions}`)),
      route('PUT /crash', () => JSON.parse('{')),
    ]),
    route('/private', hello),
  ];
  const api = await running(httpServer({ ...LOOPBACK, routes, middlewares: [requestId()] }));
  const ask = (method, path) =>
    page.evaluate(
      async ([method, url]) => {
        const init = { method, credentials: 'include', headers: { 'x-request-id': 'r1' } };
        const response = await fetch(url, init).catch(() => undefined);
        return response
          ? `${response.status} ${response.headers.get('x-request-id')} ${(await response.text()).trim()}`
          : 'blocked';
      },
      [method, urlOf(api) + path],
    );

  await page.goto(urlOf(app));
  expect(await ask('POST', '/api/login')).toBe('204 r1 ');
  expect(await ask('DELETE', '/api/me')).toBe('200 r1 u7 1');
  expect(await ask('PUT', '/api/none')).toBe('404 r1 Not Found');
  expect(await ask('PUT', '/api/crash')).toBe('500 r1 Internal Server Error');
  expect([await ask('GET', '/private'), await ask('PURGE', '/api/me')]).toEqual(['blocked', 'blocked']);
  await page.goto(urlOf(stranger));
  expect([await ask('DELETE', '/api/me'), deletions, takeLogs().length]).toEqual(['blocked', 1, 1]);
});
