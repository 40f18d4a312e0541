import { supervisor, worker } from 'remuda';
import { observer } from 'remuda/observer';
import { expect, test } from 'vitest';
import { browserPage } from '../support/browser.js';
import { takeLogs } from '../support/logs.js';
import { puppet, running } from '../support/processes.js';
import { ask } from '../support/raw-client.js';
import { hello, serve } from '../support/servers.js';

const MARKUP = '<img src=x onerror="document.title=1">';

test.each(['light', 'dark'])(
  'in Chromium, %s: the tree follows a kill and a crash, and labels stay text',
  async (colorScheme) => {
    await running(supervisor({ id: 'tree', children: [worker({ id: MARKUP, run: (self) => self.sleep(Infinity) })] }));
    // The page also lists the crash of the test before this one.
    const message = `${MARKUP} ${colorScheme}`;
    const crash = () => Promise.reject(new Error(message));
    const server = await serve({ '/deep/observer': observer({ localOnly: true, allowKill: true }), '/crash': crash });
    const origin = `http://127.0.0.1:${server.port}`;
    const page = await browserPage({ colorScheme });
    const complaints = [];
    page.on(
      'request',
      (request) => request.url().startsWith(`${origin}/deep/observer`) || complaints.push(request.url()),
    );
    page.on('console', (message) => complaints.push(message.text())).on('pageerror', (error) => complaints.push(error));
    page.on('dialog', (dialog) => dialog.accept());
    await page.goto(`${origin}/deep/observer`);

    const row = page.locator('#rows .row', { hasText: MARKUP });
    await row.locator('.pid').click();
    await page.locator('#details dd', { hasText: 'function' }).waitFor();
    await page.getByRole('button', { name: 'Kill' }).click();
    await page.getByText('It has ended.').waitFor();
    await row.locator('> :last-child', { hasText: '1' }).waitFor();

    await ask(server, 'GET /crash');
    await page.locator('#crashes summary', { hasText: message }).first().click();
    expect(await page.locator('#crashes pre').first().innerText()).toContain('observer.test.ts');

    await page.locator('#rows .row', { hasText: 'tree' }).locator('.twist').click();
    await row.waitFor({ state: 'detached' });
    await page.getByLabel('Find').fill('onerror');
    await row.waitFor();
    const background = await page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    expect(Number(/\d+/.exec(background)[0]) < 128).toBe(colorScheme === 'dark');
    expect([complaints, await page.locator('img').count(), takeLogs().length]).toEqual([[], 0, 2]);
  },
);

test("in Chromium, another origin's page can neither follow nor kill", async () => {
  const { pid } = await puppet();
  const statuses = [];
  const onResponse = ({ status }) => void statuses.push(status);
  const server = await serve(observer({ localOnly: true, allowKill: true }), { onResponse });
  const page = await browserPage();
  await page.goto(`http://127.0.0.1:${(await serve(hello)).port}`);
  await page.evaluate(
    ([url, id]) =>
      Promise.allSettled([
        fetch(`${url}?view={}`, { mode: 'no-cors' }),
        fetch(`${url}?id=${id}`, { method: 'DELETE' }),
      ]),
    [`http://127.0.0.1:${server.port}/`, pid.id],
  );
  expect([statuses, pid.alive]).toEqual([[403, 403], true]);
});
