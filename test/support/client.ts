import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { connect } from 'node:http2';
import { describe, onTestFinished } from 'vitest';
import { serve } from './servers.js';

/**
 * Defines tests once for each version of HTTP. `start` takes what `serve` does, and resolves with a client of that
 * version whose `server` is the one started.
 */
export function onBothVersions(define) {
  describe.each(['HTTP/1.1', 'HTTP/2'])('%s', (version) => {
    const clientOf = (server) => httpClient(server, version);
    define({ version, clientOf, start: async (...args) => clientOf(await serve(...args)) });
  });
}

/** Node's own client of either version, on one connection, behind one interface. */
export function httpClient(server, version = 'HTTP/1.1') {
  const { begin, close } = (version === 'HTTP/2' ? http2 : http1)(server.port);
  onTestFinished(close);

  /** Sends the head of a request, such as `GET /path`. */
  function open(line, headers = {}, hasBody = true) {
    const [method, path] = line.split(' ');
    const informed = [];
    const { out, head, leave, end } = begin(method, path, headers, hasBody, informed);
    out.on('error', () => {});
    head.catch(() => {});
    let pieces: AsyncIterator<Buffer>;

    /** The next piece of the response's body, or undefined at its end. */
    async function read() {
      pieces ??= (await head).stream[Symbol.asyncIterator]();
      return (await pieces.next()).value;
    }

    /** All that is left of it. `isCut` tells that it never ended. */
    async function response() {
      const { status, headers, trailers, isWhole } = await head;
      const all = [];
      try {
        for (let piece = await read(); piece; piece = await read()) all.push(piece);
      } catch {}
      const bytes = Buffer.concat(all);
      return { status, headers, informed, bytes, body: String(bytes), trailers: trailers(), isCut: !isWhole() };
    }
    return { out, head, informed, read, response, leave, end };
  }

  function ask(line, headers = {}, body?) {
    const length = body === undefined ? {} : { 'content-length': Buffer.byteLength(body) };
    const exchange = open(line, { ...length, ...headers }, body !== undefined);
    exchange.out.end(body);
    return exchange.response();
  }

  const json = async (...args) => JSON.parse((await ask(...args)).body);
  return { server, open, ask, json, close };
}

function http1(port) {
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  function begin(method, path, given, hasBody, informed) {
    const framing = hasBody && given['content-length'] === undefined ? { 'transfer-encoding': 'chunked' } : {};
    const out = request({ agent, host: '127.0.0.1', port, method, path, headers: { ...framing, ...given } });
    out.on('information', ({ statusCode, headers }) => informed.push({ status: statusCode, ...headers }));
    if (hasBody) out.flushHeaders();
    const head = once(out, 'response').then(([stream]) => ({
      stream: stream.on('error', () => {}),
      status: stream.statusCode,
      headers: stream.headers,
      trailers: () => ({ ...stream.trailers }),
      isWhole: () => stream.complete,
    }));
    return { out, head, leave: () => out.destroy(), end: (trailers) => out.addTrailers(trailers) ?? out.end() };
  }
  return { begin, close: () => agent.destroy() };
}

function http2(port) {
  const session = connect(`http://127.0.0.1:${port}`).on('error', () => {});
  function begin(method, path, { host, ...headers }, hasBody, informed) {
    const fields = { ':method': method, ':path': path, ':authority': host, ...headers };
    const abort = new AbortController();
    const out = session.request(fields, { endStream: !hasBody, waitForTrailers: hasBody, signal: abort.signal });
    let [sent, received] = [{}, {}];
    out.on('wantTrailers', () => out.sendTrailers(sent));
    out.on('headers', ({ ':status': status, ...more }) => informed.push({ status, ...more }));
    out.on('trailers', (trailers) => {
      received = Object.fromEntries(Object.entries(trailers));
    });
    const head = once(out, 'response').then(([{ ':status': status, ...headers }]) => ({
      stream: out,
      status,
      headers,
      trailers: () => received,
      isWhole: () => !out.rstCode || (out.readableEnded && out.rstCode === 8),
    }));
    const end = (trailers) => {
      sent = trailers;
      out.end();
    };
    return { out, head, leave: () => abort.abort(), end };
  }
  return { begin, close: () => session.destroy() };
}
