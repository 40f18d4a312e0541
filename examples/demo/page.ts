export const page = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Remuda</title>
<link rel="icon" href="data:,">
<style>
  :root { color-scheme: light dark; font: 16px/1.5 system-ui, sans-serif; }
  body { max-width: 42rem; margin: 3rem auto; padding: 0 1rem; }
  section { border: 1px solid #8884; border-radius: .6rem; padding: .25rem 1.25rem 1rem; margin: 1rem 0; }
  h2 { font-size: 1.05rem; }
  button { font: inherit; padding: .35rem .9rem; margin: 0 .3rem .3rem 0; cursor: pointer; }
  output { display: block; font-family: ui-monospace, monospace; min-height: 1.5em; }
</style>
<h1>Remuda</h1>
<p>Every connection and every request on this server is a supervised process.</p>
<section>
  <h2>Crash a request</h2>
  <p>Each of these fails in its own process. The event stream below does not miss a tick.</p>
  <button value="throw">Throw</button>
  <button value="reject">Reject</button>
  <button value="stray">Leave a rejection unawaited</button>
  <button value="timer">Throw in a timer</button>
  <output id="crash"></output>
</section>
<section>
  <h2>Live</h2>
  <output id="tick"></output>
  <output id="stats"></output>
</section>
<section>
  <h2>Drain</h2>
  <p>Open <a href="/sleep?ms=8000">a slow request</a>, then press Ctrl-C in the server's terminal. It is still answered.</p>
</section>
<script type="module">
  const show = (id, text) => (document.getElementById(id).textContent = text);
  for (const button of document.querySelectorAll('button')) {
    button.onclick = async () => {
      const response = await fetch('/crash?how=' + button.value);
      show('crash', button.value + ': ' + response.status + ' ' + (await response.text()));
    };
  }
  const events = new EventSource('/events');
  events.onerror = () => show('tick', 'disconnected');
  events.onmessage = async ({ data }) => {
    show('tick', data);
    const { processes, connections } = await (await fetch('/stats')).json();
    show('stats', processes + ' processes, ' + connections + ' connections');
  };
</script>
</html>
`;
