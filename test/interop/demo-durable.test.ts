import { expect, test } from 'vitest';
import { browserPage } from '../support/browser.js';
import { addTo, counted, rolled, stopped } from '../support/counters.js';
import { natsServer } from '../support/daemons.js';
import { postgres } from '../support/databases.js';
import { demo } from '../support/program.js';

test('demos on PostgreSQL and NATS count together, while the workers of one are replaced', async () => {
  const env = { DATABASE_URL: (await postgres()).url, NATS_URL: `nats://127.0.0.1:${(await natsServer()).port}` };
  const servers = await Promise.all([demo({ env: { ...env, WORKERS: '2' } }), demo({ env })]);
  const values = await rolled(servers[0], (client, index) => addTo(servers[client % 2], 'a', `${client}-${index}`));
  expect(values.toSorted((a, b) => a - b)).toEqual(values.map((_, index) => index + 1));
  expect(await stopped(servers[0])).toMatchObject({ code: 0 });
  expect([await counted(servers[1], 'a'), await addTo(servers[1], 'a')]).toEqual([values.length, values.length + 1]);
  expect(await stopped(servers[1])).toMatchObject({ code: 0 });
});

test("in Chromium, the demo's page shows who is present, and each line once, through a roll", async () => {
  const server = await demo({ env: { WORKERS: '2' } });
  const [ann, bob] = [await browserPage(), await browserPage()];
  const textsOf = (page, selector) => expect.poll(() => page.locator(selector).allTextContents(), { timeout: 20_000 });
  async function say(page, text) {
    await page.waitForSelector('#link.open');
    await page.fill('#text', text);
    await page.press('#text', 'Enter');
    await page.getByText(text).waitFor();
  }
  await ann.goto(server.url);
  await ann.fill('#name', 'Ann');
  await say(ann, 'Before the roll');
  await ann.click('#add');
  await textsOf(ann, '#count').toEqual(['1']);
  await rolled(server);

  await bob.goto(server.url);
  await bob.fill('#name', 'Bob');
  await say(bob, 'After the roll');
  await bob.click('#add');
  for (const page of [ann, bob]) {
    await textsOf(page, '#log li:not(.notice)').toEqual(['AnnBefore the roll', 'BobAfter the roll']);
    await textsOf(page, '#present span').toSatisfy((names) => names.toSorted().join() === 'Ann,Bob');
    await textsOf(page, '#count').toEqual(['2']);
  }
  if (process.env.SCREENSHOTS) await ann.screenshot({ path: `${process.env.SCREENSHOTS}/demo.png`, fullPage: true });
  await bob.close();
  await textsOf(ann, '#present span').toEqual(['Ann']);
  expect(await stopped(server)).toMatchObject({ code: 0 });
});
