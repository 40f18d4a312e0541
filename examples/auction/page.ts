import { QUIET_TIME } from './actors.js';

const CATALOGUE = [
  ['A roping saddle', 'Tooled leather on a rawhide tree, with a fifteen-inch seat. Well used and well kept.'],
  ['A pair of silver spurs', 'Engraved bands and ten-point rowels, with their original straps.'],
  ['A braided reata', 'Sixty feet of four-strand rawhide, which has never been thrown.'],
] as const;

const style = `
  :root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif;
    --page: #f5f2ed; --card: #fff; --line: #e2dcd2; --ink: #26221d; --soft: #70685c; --accent: #a8481c; --good: #23784a; }
  @media (prefers-color-scheme: dark) { :root {
    --page: #171512; --card: #211e1a; --line: #37322b; --ink: #ece7df; --soft: #a39a8c; --accent: #c25a28; --good: #58bd86; } }
  * { box-sizing: border-box; }
  [hidden] { display: none; }
  body { max-width: 56rem; margin: 0 auto; padding: 1.5rem 1rem; background: var(--page); color: var(--ink); }
  header { display: flex; gap: 1rem; align-items: baseline; color: var(--soft); }
  header b { margin-right: auto; color: var(--ink); font: 600 1.2rem Georgia, serif; }
  a { color: var(--accent); }
  #link::before { content: '● '; color: #c33; }
  #link.open::before { color: var(--good); }
  main { display: grid; grid-template-columns: minmax(0, 1fr) 18rem; gap: 1rem; margin-top: 1rem; }
  @media (max-width: 44rem) { main { grid-template-columns: minmax(0, 1fr); } }
  aside { display: grid; grid-template-rows: 1fr auto; gap: 1rem; }
  section { padding: 1.25rem 1.5rem; border: 1px solid var(--line); border-radius: .8rem; background: var(--card); }
  h1 { margin: .1rem 0; font: 400 2.1rem/1.2 Georgia, serif; }
  h2, label { margin: 0; color: var(--soft); font-size: .72rem; font-weight: 600; letter-spacing: .08em; text-transform: uppercase; }
  p { margin: .3rem 0 0; color: var(--soft); overflow-wrap: anywhere; }
  #figures { display: flex; justify-content: space-between; margin-top: 1.6rem; }
  #figures > :last-child { text-align: right; }
  #price, #clock { display: block; font-size: 2.8rem; font-weight: 600; line-height: 1.2; font-variant-numeric: tabular-nums; }
  #clock { color: var(--soft); font-weight: 300; }
  #track { height: .35rem; margin: .6rem 0; border-radius: 1rem; background: var(--line); overflow: hidden; }
  #bar { width: 0; height: 100%; background: var(--accent); }
  #standing.mine { color: var(--good); font-weight: 600; }
  fieldset { display: grid; grid-template-columns: minmax(0, 1fr) 7rem auto; gap: .5rem; align-items: end; margin: 1.4rem 0 0; padding: 0; border: 0; min-width: 0; }
  fieldset:disabled { opacity: .5; }
  input, button { width: 100%; margin-top: .25rem; padding: .5rem .75rem; border: 1px solid var(--line); border-radius: .5rem;
    background: var(--page); color: var(--ink); font: 1rem system-ui, sans-serif; }
  button { padding-inline: 1.5rem; border-color: transparent; background: var(--accent); color: #fff; font-weight: 600; cursor: pointer; }
  #outcome { min-height: 1.5em; }
  ol { margin: .4rem 0 0; padding: 0; list-style: none; }
  ol:empty::before { content: 'None yet'; color: var(--soft); }
  li { display: flex; justify-content: space-between; gap: 1rem; padding: .35rem 0; font-variant-numeric: tabular-nums; }
  li span { overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
  li + li { border-top: 1px solid var(--line); }
  #bids li + li { color: var(--soft); }
`;

const script = `
  const $ = (id) => document.getElementById(id);
  const money = (amount) => '$' + amount.toLocaleString('en');
  const path = '/lots/' + document.body.dataset.lot;
  let lot;
  let closesAt = null;

  // Only ever textContent: what people type stays text.
  function row(label, amount) {
    const item = document.createElement('li');
    item.append(Object.assign(document.createElement('span'), { textContent: label }));
    item.append(Object.assign(document.createElement('b'), { textContent: money(amount) }));
    return item;
  }

  function show(changes) {
    lot = { ...lot, ...changes };
    if ('timeLeft' in changes) closesAt = lot.timeLeft === null ? null : performance.now() + lot.timeLeft;
    const [best] = lot.bids;
    $('caption').textContent = lot.isSold ? 'Sold for' : best ? 'Highest bid' : 'Opening price';
    $('price').textContent = money(best?.amount ?? lot.asking);
    $('standing').className = best?.isMine ? 'mine' : '';
    if (!best) $('standing').textContent = 'The first bid starts the clock';
    else if (lot.isSold) $('standing').textContent = best.isMine ? 'You have won' : 'Sold to ' + best.name;
    else $('standing').textContent = best.isMine ? 'You are leading' : best.name + ' is leading';
    $('bids').replaceChildren(...lot.bids.map((bid) => row(bid.name + (bid.isMine ? ' (you)' : ''), bid.amount)));
    $('amount').min = lot.asking;
    if (!($('amount').valueAsNumber >= lot.asking)) $('amount').value = lot.asking;
    $('fields').disabled = lot.isSold;
    if (lot.isSold) $('outcome').textContent = '';
    tick();
  }

  function tick() {
    const left = lot?.isSold ? 0 : closesAt === null ? ${QUIET_TIME} : Math.max(closesAt - performance.now(), 0);
    const seconds = Math.ceil(left / 1000);
    $('clock').textContent = Math.floor(seconds / 60) + ':' + String(seconds % 60).padStart(2, '0');
    $('bar').style.width = (100 * left) / ${QUIET_TIME} + '%';
  }
  setInterval(tick, 100);

  // The browser reconnects by itself, and tells the server the last event that it had.
  function follow() {
    const events = new EventSource(path + '/events');
    events.onopen = () => Object.assign($('link'), { className: 'open', textContent: 'live' });
    events.onerror = () => {
      const textContent = events.readyState === EventSource.CLOSED ? 'offline, please reload' : 'reconnecting';
      Object.assign($('link'), { className: '', textContent });
    };
    events.addEventListener('snapshot', ({ data }) => show(JSON.parse(data)));
    events.onmessage = ({ data }) => {
      const { type, bid, ...terms } = JSON.parse(data);
      show(type === 'sold' ? { isSold: true } : { ...terms, bids: [bid, ...lot.bids].slice(0, 6) });
    };

    $('invoices').replaceChildren();
    const invoices = new EventSource('/invoices/events');
    invoices.onmessage = ({ data }) => {
      const invoice = JSON.parse(data);
      $('invoices').append(row('Lot ' + invoice.lot, invoice.amount));
    };
    return [events, invoices];
  }

  // Over HTTP/1.1 all the tabs share six connections, so a hidden tab gives its streams up.
  let streams = [];
  document.onvisibilitychange = () => {
    for (const stream of streams) stream.close();
    streams = document.hidden ? [] : follow();
  };
  document.onvisibilitychange();

  // Every attempt has the same key, so the bid is placed once however many of them arrive.
  async function place(bid) {
    const headers = { 'content-type': 'application/json', 'idempotency-key': crypto.randomUUID() };
    for (let attempt = 0; attempt < 10; attempt++) {
      try {
        const signal = AbortSignal.timeout(20000);
        const response = await fetch(path + '/bids', { method: 'POST', headers, body: JSON.stringify(bid), signal });
        if (response.ok) return 'Your bid of ' + money(bid.amount) + ' was accepted';
        if (response.status === 409) return (await response.json()).outcome === 'sold' ? 'The lot is sold' : 'You were outbid';
        if (response.status < 500) return await response.text();
      } catch {}
      $('outcome').textContent = 'Trying again…';
      await new Promise((resolve) => setTimeout(resolve, Math.min(200 * 2 ** attempt, 3000)));
    }
    return 'The server did not answer. If your bid arrived, it will appear in the list.';
  }

  $('bid').onsubmit = async (event) => {
    event.preventDefault();
    $('outcome').textContent = 'Bidding…';
    $('outcome').textContent = await place({ name: $('name').value, amount: $('amount').valueAsNumber });
  };
`;

export function page(lot: number): string {
  const [title, description] = CATALOGUE[(lot - 1) % CATALOGUE.length] ?? CATALOGUE[0];
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Lot ${lot}: ${title}</title>
<link rel="icon" href="data:,">
<style>${style}</style>
<body data-lot="${lot}">
<header><b>The tack auction</b><span id="link">connecting</span><a href="/lots/${lot + 1}">Next lot</a></header>
<main>
  <section>
    <h2>Lot ${lot}</h2>
    <h1>${title}</h1>
    <p>${description}</p>
    <div id="figures">
      <div><h2 id="caption">Opening price</h2><span id="price">…</span></div>
      <div><h2>Time left</h2><span id="clock">…</span></div>
    </div>
    <div id="track"><div id="bar"></div></div>
    <p id="standing" aria-live="polite"></p>
    <form id="bid">
      <fieldset id="fields" disabled>
        <label>Your name<input id="name" maxlength="30" required></label>
        <label>Amount<input id="amount" type="number" max="1000000000" required></label>
        <button>Bid</button>
      </fieldset>
    </form>
    <p id="outcome" aria-live="polite"></p>
  </section>
  <aside>
    <section><h2>Latest bids</h2><ol id="bids"></ol></section>
    <section><h2>Your invoices</h2><ol id="invoices"></ol></section>
  </aside>
</main>
<script type="module">${script}</script>
</html>
`;
}
