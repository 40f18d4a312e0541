// The parsers that take their input whole.
import { Duplex } from 'node:stream';
import { buildProxyHeader, ProxyHeaderError, parseProxyHeader } from 'remuda/listener';
import { HttpError, route } from 'remuda/server';
import { socksConnect } from '../../dist/protocols/client/dial/socks.js';
import { expectJson } from '../../dist/protocols/server/request/body/content.js';
import { urlencodedPairs } from '../../dist/protocols/server/request/body/urlencoded.js';
import { Router } from '../../dist/protocols/server/routing/router.js';
import { cookiePairs, decodeCookieValue } from '../../dist/protocols/wire/headers/cookie.js';
import { parseDisposition } from '../../dist/protocols/wire/headers/disposition.js';
import { parseField } from '../../dist/protocols/wire/headers/parsed.js';
import { resolveRanges } from '../../dist/protocols/wire/headers/range.js';
import { Decoder } from '../../dist/protocols/wire/http2/hpack/decoder.js';
import { Encoder } from '../../dist/protocols/wire/http2/hpack/encoder.js';
import { upgradeSettings } from '../../dist/protocols/wire/http2/upgrade.js';
import { Violation } from '../../dist/protocols/wire/http2/violation.js';
import { acceptOffer, parseExtensionResponse } from '../../dist/protocols/wire/websocket/deflate-parameters.js';
import { peekServerName } from '../../dist/transports/tls/client-hello.js';
import { pemBlocks } from '../../dist/transports/tls/pem.js';
import { clientHello, fieldBlock, REQUEST_FIELDS } from './grammars.js';
import { bytes } from './mutate.js';

const DATES = ['Sun, 06 Nov 1994 08:49:37 GMT', 'Sunday, 06-Nov-94 08:49:37 GMT', 'Sun Nov  6 08:49:37 1994'];
const OFFERS = ['permessage-deflate; client_max_window_bits; server_max_window_bits="10", other; a=b'];
/** One header for each grammar. */
const HEADERS = {
  accept: ['text/html;level="1\\"";q=0.5, */*;q=.1, *'],
  'accept-language': ['en-GB, en;q=0.9'],
  authorization: ['Basic dXNlcjpwYXNz', 'Bearer a.b-c==', 'Digest realm="a", nonce=b'],
  connection: ['keep-alive, Upgrade'],
  'content-length': ['1234'],
  'content-type': ['multipart/form-data; boundary="a b"; charset=UTF-8'],
  expect: ['100-continue'],
  'if-match': ['*', 'W/"a", "b"'],
  'if-modified-since': DATES,
  'if-range': ['"a"', ...DATES],
  origin: ['https://a.example:1 null'],
  upgrade: ['h2c, a/1.0'],
  'x-forwarded-for': ['192.0.2.1, [2001:db8::1]:80'],
};

const ofText = (samples, parse, refusal) => ({
  make: (random) => bytes(random.pick(samples)),
  parse: ([input]) => parse(input.latin1Slice()),
  refusal,
});

const router = new Router(['/a/:b/*', '/a[/:c]', '//:sub.example.org/*'].map((pattern) => route(pattern, () => {})));
const TERMS = {
  serverContextTakeover: true,
  clientContextTakeover: true,
  serverMaxWindowBits: 15,
  clientMaxWindowBits: 15,
};

function dispatch(text) {
  const ignore = () => {};
  const [host, ...path] = text.split('/');
  return router.dispatch({
    method: 'GET',
    host,
    path: `/${path.join('/')}`,
    enter: ignore,
    response: { sendError: ignore },
  });
}

function agreeOnDeflate(text) {
  const offers = parseField('sec-websocket-extensions', text) ?? [];
  return [acceptOffer(offers, TERMS), offers.map((offer) => parseExtensionResponse(offer, TERMS))];
}

function proxyHeader(random) {
  const end = random.pick([
    { address: '192.0.2.1', port: 80 },
    { address: '2001:db8::1', port: 443 },
  ]);
  const extras = {
    alpn: 'h2',
    authority: 'a',
    uniqueId: Buffer.from('id'),
    checksum: random.oneIn(4),
    tls: { client: ['tls'], verified: true, version: 'TLSv1.3', commonName: 'b' },
  };
  return buildProxyHeader({
    command: 'proxy',
    protocol: 'stream',
    source: end,
    destination: end,
    ...random.pick([{ version: 1 }, { version: 2, ...extras }]),
  });
}

function serverNameOf([input]) {
  let at = 0;
  async function read({ length }) {
    at += length;
    return at <= input.length ? input.subarray(at - length, at) : undefined;
  }
  return peekServerName({ read, unread() {} });
}

/** The handshake refuses with a plain `Error`, and anything more particular is a fault of ours. */
async function shakeHandsWithSocks([input]) {
  const stream = new Duplex({ read() {}, write: (_data, _encoding, done) => done() });
  for (const piece of [input, null]) stream.push(piece);
  const credentials = { username: bytes('a'), password: bytes('b') };
  await socksConnect(stream, { credentials }, { host: 'a', port: 1 }, new AbortController().signal).catch((error) => {
    if (error.constructor !== Error) throw error;
  });
}

export const VALUES = {
  ...Object.fromEntries(
    Object.entries(HEADERS).map(([name, samples]) => [name, ofText(samples, (text) => parseField(name, text))]),
  ),
  range: ofText(['bytes=0-1, 5-, -7', 'items=1-2'], (text) =>
    resolveRanges(parseField('range', text)?.ranges ?? [], 99),
  ),
  cookie: ofText(['a=b; c="d%C3%A9"; e; =f'], (text) => cookiePairs(text).map(([, value]) => decodeCookieValue(value))),
  'content-disposition': ofText([`form-data; name="a\\"%22"; filename=b c ; filename*=UTF-8''%C3%A9`], (text) =>
    parseDisposition(text, 'utf-8'),
  ),
  'sec-websocket-extensions': ofText(OFFERS, agreeOnDeflate),
  'http2-settings': ofText(['AAMAAABkAAQAoAAAAAIAAAAA'], (text) =>
    upgradeSettings({
      version: 'HTTP/1.1',
      bodyLength: 0,
      headers: { upgrade: 'h2c', connection: 'upgrade, http2-settings', 'http2-settings': text },
    }),
  ),
  'a form': ofText(['a=b+c&d=%C3%A9&&e&=%'], (text) => [...urlencodedPairs(text)], HttpError),
  JSON: ofText(['{"a":[1,"b\\"[",{"c":null}]}'], expectJson, HttpError),
  'a host and a path': ofText(['b.example.org/a/b%2Fc/../%2e/d//', 'a/a/%C3%A9'], dispatch),
  PEM: ofText(['-----BEGIN A-----\nProc-Type: 4,ENCRYPTED\n\nQUJD\\n-----END A-----\r\n'], pemBlocks),
  HPACK: {
    make: (random) =>
      bytes(random.mostly('', [0x3f, 0xe1, 0x1f], [0x20]), fieldBlock(random, new Encoder(), REQUEST_FIELDS)),
    parse: ([input]) => new Decoder().decode(input, 0, input.length, { add() {} }),
    refusal: Violation,
  },
  'the PROXY header': { make: proxyHeader, parse: ([input]) => parseProxyHeader(input), refusal: ProxyHeaderError },
  "TLS's hello": { make: clientHello, parse: serverNameOf },
  "SOCKS5's answers": {
    make: (random) =>
      bytes(
        random.pick([
          [5, 0],
          [5, 2, 1, 0],
        ]),
        [5, 0, 0],
        random.pick([
          [1, 1, 2, 3, 4],
          [3, 1, 97],
        ]),
        [0, 80],
      ),
    parse: shakeHandsWithSocks,
  },
};
