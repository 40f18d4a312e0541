// Streams each request to an upstream, and its response back. Neither body moves faster than its reader takes it.
//   UPSTREAM=http://127.0.0.1:8080 PORT=8081 node dist/examples/reverse-proxy.js
import { startApplication } from 'remuda';
import { ClientError, clientPool } from 'remuda/client';
import { type Handler, HttpError, httpServer, type IncomingHeaders, route } from 'remuda/server';

const upstream = process.env.UPSTREAM ?? 'http://127.0.0.1:8080';
const pool = clientPool({ retry: 1 });

/** RFC 9110 §7.6.1: these describe one connection, as does any header that `connection` names. */
const HOP_BY_HOP = 'connection,keep-alive,proxy-authorization,proxy-connection,te,transfer-encoding,upgrade,expect';

function endToEnd(headers: IncomingHeaders): IncomingHeaders {
  const dropped = new Set(`${HOP_BY_HOP},${headers.connection ?? ''}`.toLowerCase().split(/[ \t,]+/));
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !dropped.has(name)));
}

const forward: Handler = async (req, self) => {
  const stream = pool.request(req.method, `${upstream}${req.path}${req.qs && `?${req.qs}`}`, {
    headers: { ...endToEnd(req.headers), 'x-forwarded-for': req.peer.address, 'x-forwarded-proto': req.scheme },
    ...(req.hasBody && { body: req.body }),
    // A client that leaves ends this process, and so the request upstream.
    signal: self.signal,
  });
  try {
    const response = await stream.response();
    req.streamReply(response.status, { ...endToEnd(response.headers), 'set-cookie': response.setCookie });
    for await (const data of response.body) await req.streamBody(data);
    req.streamTrailers(response.trailers);
  } catch (error) {
    if (!(error instanceof ClientError)) throw error;
    // A response that has begun is cut, so that the client cannot take a part for the whole.
    if (req.replied) self.exit({ kind: 'shutdown', detail: error.code });
    else throw new HttpError(error.kind === 'timeout' ? 504 : 502, 'The upstream did not answer');
  }
};

const web = httpServer({ host: '127.0.0.1', port: Number(process.env.PORT || 8081), routes: [route('/*', forward)] });
// The listener drains first, so the pool is there for every request in hand.
await startApplication({ children: [pool, web] });
console.log(`listening on http://127.0.0.1:${web.port}`);
