import { createHash } from 'node:crypto';
import { SCRIPT } from './script.js';
import { STYLE } from './style.js';

const hashOf = (text: string) => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

export const PAGE_HEADERS = {
  'content-type': 'text/html; charset=utf-8',
  'content-security-policy': `default-src 'none'; script-src ${hashOf(SCRIPT)}; style-src ${hashOf(STYLE)}; connect-src 'self'; img-src data:; frame-ancestors 'none'`,
};

export const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Remuda observer</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>
<header>
  <h1>Remuda <span>observer</span></h1>
  <dl>
    <div><dt>Processes</dt><dd id="processes"></dd></div>
    <div><dt>Memory</dt><dd id="memory"></dd></div>
    <div><dt>Event-loop delay</dt><dd><svg viewBox="0 0 60 20" aria-hidden="true"><polyline id="history"/></svg><span id="delay"></span></dd></div>
  </dl>
  <p id="link" role="status">connecting</p>
</header>
<nav id="nodes" aria-label="Nodes"></nav>
<main>
  <section id="forest">
    <div class="bar"><h2>Supervision tree</h2><input id="find" type="search" placeholder="Label, name or id" aria-label="Find"></div>
    <div class="row heading"><span>Process</span><span>Mailbox</span><span>Restarts</span></div>
    <div id="rows" data-empty="No process matches"></div>
  </section>
  <aside>
    <section id="details" hidden></section>
    <section><h2>Listeners</h2><div id="listeners" data-empty="None"></div></section>
    <section id="durability" hidden><h2>Durable actors</h2><div id="durable"></div></section>
    <section><h2>Longest mailboxes</h2><div id="busiest" data-empty="No process is behind"></div></section>
    <section><h2>Recent crashes</h2><div id="crashes" data-empty="None"></div></section>
  </aside>
</main>
<script type="module">${SCRIPT}</script>
`;
