import { expect, test } from 'vitest';
import { browserPage } from '../support/browser.js';
import { rolled, stopped } from '../support/counters.js';
import { tempFile } from '../support/files.js';
import { listening, node } from '../support/program.js';

const textsOf = (page, selector) => expect.poll(() => page.locator(selector).allTextContents(), { timeout: 30_000 });

async function bidder(url, name, colorScheme) {
  const page = await browserPage({ colorScheme, viewport: { width: 1000, height: 560 } });
  await page.goto(url);
  await page.fill('#name', name);
  async function bid(amount) {
    await page.fill('#amount', String(amount));
    await page.getByRole('button', { name: 'Bid' }).click();
    await page.locator('#bids li', { hasText: `$${amount}` }).waitFor();
  }
  return Object.assign(page, { bid });
}

test('in Chromium, two bidders keep up through a roll and a restart, and the winner gets one invoice', async () => {
  const env = { DATA_DIR: tempFile('data'), QUIET_TIME: '120000' };
  const auction = (more) => listening(node(['dist/examples/auction/main.js'], { env: { ...env, ...more } }));
  const first = await auction({});
  const [ann, bob] = [await bidder(first.url, 'Ann', 'light'), await bidder(first.url, '<i>Bob</i>', 'dark')];
  await ann.bid(100);

  // The first answer to this bid is lost on its way back.
  const keys = [];
  await bob.route('**/bids', async (route) => {
    if (keys.push(route.request().headers()['idempotency-key']) > 1) return route.continue();
    await route.fetch();
    await route.abort();
  });
  await bob.bid(120);
  await textsOf(bob, '#outcome').toEqual(['Your bid of $120 was accepted']);
  expect(keys).toEqual([keys[0], keys[0]]);

  const roll = rolled(first);
  await ann.bid(150);
  await bob.bid(175);
  await roll;
  await ann.bid(200);
  const bids = ['Ann (you)$200', '<i>Bob</i>$175', 'Ann (you)$150', '<i>Bob</i>$120', 'Ann (you)$100'];
  await textsOf(ann, '#bids li').toEqual(bids);
  await textsOf(bob, '#standing').toEqual(['Ann is leading']);
  if (process.env.SCREENSHOTS) await ann.screenshot({ path: `${process.env.SCREENSHOTS}/auction-open.png` });
  expect(await stopped(first)).toMatchObject({ code: 0 });

  const second = await auction({ PORT: String(first.port), QUIET_TIME: '200' });
  await bob.bid(250);
  await textsOf(bob, '#standing, #invoices li').toEqual(['You have won', 'Lot 1$250']);
  await textsOf(ann, '#standing, #invoices li').toEqual(['Sold to <i>Bob</i>']);
  await textsOf(ann, '#bids li').toEqual(['<i>Bob</i>$250', ...bids]);
  if (process.env.SCREENSHOTS) await bob.screenshot({ path: `${process.env.SCREENSHOTS}/auction-sold.png` });

  const [{ value: secret }] = await bob.context().cookies();
  for (const query of ['', '?after=0']) {
    let text = '';
    for await (const piece of (await fetch(`${second.url}/lots/1/events${query}`)).body) {
      text += Buffer.from(piece);
      if (/id: 7\ndata: .*\n/.test(text)) break;
    }
    expect([text.includes('"amount":250'), text.includes(secret)]).toEqual([true, false]);
  }
  expect(await stopped(second)).toMatchObject({ code: 0, stderr: '' });
});
