const style = `
  :root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif;
    --page: #f5f2ed; --card: #fff; --line: #e2dcd2; --ink: #26221d; --soft: #70685c; --accent: #a8481c; --bubble: #f1ede6; }
  @media (prefers-color-scheme: dark) { :root {
    --page: #171512; --card: #211e1a; --line: #37322b; --ink: #ece7df; --soft: #a39a8c; --accent: #c25a28; --bubble: #2d2924; } }
  * { box-sizing: border-box; }
  body { max-width: 60rem; margin: 0 auto; padding: 1.5rem 1rem; background: var(--page); color: var(--ink); }
  h1 { margin: 0; font-size: 1.6rem; letter-spacing: -.02em; }
  h2 { margin: 0; font-size: 1rem; }
  p { margin: .2rem 0 .7rem; color: var(--soft); }
  a { color: var(--accent); }
  main { display: grid; grid-template-columns: minmax(0, 1fr) 19rem; gap: 1rem; margin-top: 1rem; }
  @media (max-width: 44rem) { main { grid-template-columns: minmax(0, 1fr); } }
  aside { display: grid; gap: 1rem; align-content: start; }
  section { padding: 1rem; border: 1px solid var(--line); border-radius: .8rem; background: var(--card); }
  #chat { display: grid; grid-template-rows: auto auto minmax(0, 1fr) auto; gap: .7rem; min-height: 35rem; contain: size; }
  #chat header { display: flex; justify-content: space-between; }
  #link::before { content: '● '; color: #c33; }
  #link.open::before { color: #2a9d55; }
  #present { display: flex; flex-wrap: wrap; gap: .3rem; max-height: 4rem; overflow-y: auto; font-size: .8rem; }
  #present span { padding: .05rem .6rem; border: 1px solid var(--line); border-radius: 1rem; color: var(--soft); }
  #count { margin-left: .5rem; font-size: 1.2rem; font-variant-numeric: tabular-nums; }
  ol { display: flex; flex-direction: column; gap: .45rem; margin: 0; padding: 0; overflow-y: auto; list-style: none; }
  li { align-self: start; max-width: 80%; padding: .35rem .75rem; border-radius: .9rem; background: var(--bubble); overflow-wrap: anywhere; }
  li b { display: block; font-size: .75rem; opacity: .75; }
  li.mine { align-self: end; background: var(--accent); color: #fff; }
  li.notice { align-self: center; background: none; color: var(--soft); font-size: .85rem; }
  form { display: flex; gap: .4rem; }
  input, button { font: inherit; padding: .35rem .7rem; border: 1px solid var(--line); border-radius: .5rem; background: var(--page); color: inherit; }
  input { min-width: 0; }
  #name { width: 7rem; }
  #text { flex: 1; }
  button { cursor: pointer; }
  aside button { margin: 0 .1rem .35rem 0; }
  form button, #kill { border-color: transparent; background: var(--accent); color: #fff; }
  output { display: block; min-height: 1.5em; color: var(--soft); font: .8rem/1.8 ui-monospace, monospace; }
`;

const script = `
  const $ = (id) => document.getElementById(id);
  const me = Number((sessionStorage.me ??= Math.random()));
  $('name').value = sessionStorage.name ?? '';

  // Only ever textContent: what people type stays text.
  function add(kind, text, name) {
    const item = Object.assign(document.createElement('li'), { className: kind, textContent: text });
    if (name) item.prepend(Object.assign(document.createElement('b'), { textContent: name }));
    $('log').append(item);
    if ($('log').children.length > 200) $('log').firstChild.remove();
    $('log').scrollTop = $('log').scrollHeight;
  }

  function hear(data) {
    let line;
    try { line = JSON.parse(data); } catch {}
    if (typeof line?.text !== 'string') add('', data);
    else add(line.from === me ? 'mine' : '', line.text, String(line.name ?? ''));
  }

  const present = new Map();
  function showPresence({ type, id, name }) {
    if (type === 'leave') present.delete(id);
    else present.set(id, Object.assign(document.createElement('span'), { textContent: name || 'Anonymous' }));
    $('present').replaceChildren(...present.values());
  }

  // The number of the last line that was heard. A new socket continues after it.
  let after = '';
  function onMessage({ data }) {
    const message = JSON.parse(data);
    if (message.type === 'event') {
      after = message.seq;
      hear(message.data);
    } else if (message.type === 'gone') {
      add('notice', 'Some lines are no longer kept');
      after = '';
      socket.close(1000);
    } else showPresence(message);
  }

  let socket;
  const sendName = () => socket.readyState === WebSocket.OPEN && socket.send(JSON.stringify({ name: $('name').value }));
  function connect() {
    const query = new URLSearchParams({ history: '', after, name: $('name').value });
    socket = new WebSocket(location.origin.replace('http', 'ws') + '/ws/chat?' + query);
    socket.onmessage = onMessage;
    socket.onopen = () => {
      present.clear();
      sendName();
      Object.assign($('link'), { className: 'open', textContent: 'connected' });
    };
    socket.onclose = ({ code }) => {
      Object.assign($('link'), { className: '', textContent: 'closed with ' + code });
      setTimeout(connect, 1000);
    };
  }
  connect();

  $('name').oninput = () => {
    sessionStorage.name = $('name').value;
    sendName();
  };

  $('say').onsubmit = (event) => {
    event.preventDefault();
    if (socket.readyState !== WebSocket.OPEN) return;
    socket.send(JSON.stringify({ from: me, name: $('name').value, text: $('text').value }));
    $('text').value = '';
  };

  let roomId;
  async function refresh() {
    const get = async (path) => (await fetch(path)).json();
    get('/counters/clicks').then(({ value }) => ($('count').textContent = value));
    const [stats, room] = await Promise.all(['/stats', '/room'].map(get));
    $('stats').textContent = stats.processes + ' processes, ' + stats.connections + ' connections';
    if (room === null) return;
    if (roomId && room.id !== roomId) add('notice', 'Room #' + roomId + ' has ended, and #' + room.id + ' took its place');
    roomId = room.id;
    $('room').textContent = 'room #' + room.id + ', ' + room.said + ' said';
  }

  $('kill').onclick = () => fetch('/room', { method: 'DELETE' }).then(refresh);
  for (const button of document.querySelectorAll('button[value]')) {
    button.onclick = async () => {
      const response = await fetch('/crash?how=' + button.value);
      $('crash').textContent = button.value + ': ' + response.status + ' ' + response.statusText;
    };
  }
  $('add').onclick = () => fetch('/counters/clicks', { method: 'POST' }).then(refresh);
  const events = new EventSource('/events');
  events.onerror = () => ($('tick').textContent = 'disconnected');
  events.onmessage = ({ data }) => {
    $('tick').textContent = data;
    refresh();
  };
`;

export const page = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Remuda</title>
<link rel="icon" href="data:,">
<style>${style}</style>
<h1>Remuda</h1>
<p>Every connection, request and WebSocket on this server is a supervised process.</p>
<main>
  <section id="chat">
    <header><h2>Chat</h2><output id="link">connecting</output></header>
    <div id="present" role="group" aria-label="Who is present"></div>
    <ol id="log" aria-live="polite"><li class="notice">Open this page in a second tab, and say something</li></ol>
    <form id="say">
      <input id="name" aria-label="Your name" placeholder="Name" maxlength="30">
      <input id="text" aria-label="Message" placeholder="Message" maxlength="2000" autocomplete="off" required>
      <button>Send</button>
    </form>
  </section>
  <aside>
    <section>
      <h2>The room is an actor</h2>
      <p>Its supervisor brings it back, and no socket closes.</p>
      <button id="kill">Kill the room</button>
      <output id="room"></output>
    </section>
    <section>
      <h2>State is durable</h2>
      <p>This counter and the chat's history survive a restart.</p>
      <button id="add">Add one</button><b id="count" aria-live="polite"></b>
    </section>
    <section>
      <h2>Crash a request</h2>
      <p>Each fails in its own process.</p>
      <button value="throw">Throw</button>
      <button value="reject">Reject</button>
      <button value="stray">Stray rejection</button>
      <button value="timer">In a timer</button>
      <output id="crash"></output>
    </section>
    <section>
      <h2>Drain</h2>
      <p>Open <a href="/sleep?ms=8000" target="_blank">a slow request</a> and press Ctrl-C in the server's terminal. It is still answered.</p>
      <p>Watch all this in <a href="/observer" target="_blank">the observer</a>.</p>
      <output id="stats"></output>
      <output id="tick"></output>
    </section>
  </aside>
</main>
<script type="module">${script}</script>
</html>
`;
