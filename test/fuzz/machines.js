// The parsers that take their input piece by piece. `parse` returns the events, which no split may change.
import { DeflateCodec, deflateSchema } from '../../dist/protocols/common/websocket-codec.js';
import { Fault } from '../../dist/protocols/wire/http/fault.js';
import * as http1Client from '../../dist/protocols/wire/http1/client-machine.js';
import { DEFAULT_LIMITS } from '../../dist/protocols/wire/http1/limits.js';
import * as http1Server from '../../dist/protocols/wire/http1/server-machine.js';
import * as http2Client from '../../dist/protocols/wire/http2/client-machine.js';
import { PREFACE } from '../../dist/protocols/wire/http2/frames.js';
import { DEFAULT_HTTP2_LIMITS } from '../../dist/protocols/wire/http2/options.js';
import * as http2Server from '../../dist/protocols/wire/http2/server-machine.js';
import { MultipartReader } from '../../dist/protocols/wire/multipart/reader.js';
import { EventDecoder } from '../../dist/protocols/wire/sse/decode.js';
import { Machine as WebSocket } from '../../dist/protocols/wire/websocket/machine.js';
import * as grammars from './grammars.js';
import { bytes } from './mutate.js';

const NOWHERE = { write() {} };
const GET = { method: 'GET', scheme: 'http', authority: 'a', target: '/', version: 'HTTP/1.1', headers: { host: 'a' } };
const HTTP2 = {
  ...DEFAULT_LIMITS,
  ...DEFAULT_HTTP2_LIMITS,
  maxConcurrentStreams: 100,
  enableConnectProtocol: true,
  enablePush: true,
};
const DEFLATE = deflateSchema(true).parse(true);

/** Feeds a machine, and returns its events with the pieces of each body joined. `respond` returns true to stop. */
function drive(machine, pieces, respond = () => false) {
  const events = [];
  for (const piece of pieces) {
    machine.receive(piece, 0);
    for (let event = machine.next(); event !== undefined; event = machine.next()) {
      const entry = {
        ...event,
        stream: event.stream?.id,
        parent: event.parent?.id,
        unprocessed: event.unprocessed?.length,
      };
      const last = events.at(-1);
      if (event.type !== 'data') events.push(entry);
      else if (last?.type !== 'data' || last.stream !== entry.stream)
        events.push({ ...entry, data: event.data.latin1Slice() });
      else Object.assign(last, entry, { data: last.data + event.data.latin1Slice() });
      if (respond(event)) return events;
    }
  }
  return events;
}

export function parseRequests(pieces) {
  const machine = new http1Server.ServerMachine(DEFAULT_LIMITS, NOWHERE);
  return drive(machine, pieces, () => {
    if (machine.remote !== 'done') return;
    machine.sendResponse(200, {}, '');
    if (machine.keepAlive) machine.nextExchange();
  });
}

function parseResponses(pieces, lenient = false) {
  const machine = new http1Client.ClientMachine({ ...DEFAULT_LIMITS, lenient }, NOWHERE);
  machine.sendRequest(GET, '');
  return drive(machine, pieces, () => {
    if (machine.remote !== 'done' || !machine.keepAlive) return;
    machine.nextExchange();
    machine.sendRequest(GET, '');
  });
}

function parseAsHttp2Server(pieces) {
  const machine = new http2Server.ServerMachine(HTTP2, NOWHERE);
  return drive(machine, pieces, ({ type, stream, data }) => {
    if (type === 'data') machine.want(stream, data.length);
    if (type === 'request' && stream.id % 4 === 1) machine.sendResponse(stream, 200, {}, 'hello');
    machine.sendQueued(Infinity);
    machine.flush();
  });
}

function parseAsHttp2Client(pieces) {
  const machine = new http2Client.ClientMachine(HTTP2, NOWHERE);
  for (const body of ['', 'hello', '']) machine.sendRequest(GET, body);
  return drive(machine, pieces, () => void machine.sendQueued(Infinity));
}

function webSocket(local) {
  const isClient = local === 'client';
  return {
    make: (random) => grammars.webSocketFrames(random, isClient ? undefined : random.below(2 ** 31)),
    parse(pieces) {
      const codec = new DeflateCodec(DEFLATE, DEFLATE, local);
      return drive(
        new WebSocket({ maxMessageSize: 2 ** 20, codec, nextKey: isClient ? () => 1 : undefined }, NOWHERE),
        pieces,
      );
    },
  };
}

export const MACHINES = {
  'HTTP/1 requests': { make: (random) => grammars.http1Messages(random, grammars.requestLine), parse: parseRequests },
  'HTTP/1 responses': { make: (random) => grammars.http1Messages(random, grammars.statusLine), parse: parseResponses },
  'HTTP/1 responses, lenient': {
    make: (random) => grammars.http1Messages(random, grammars.statusLine),
    parse: (pieces) => parseResponses(pieces, true),
  },
  'HTTP/2 from a client': {
    make: (random) => bytes(PREFACE, grammars.http2Frames(random, 'client')),
    parse: parseAsHttp2Server,
  },
  'HTTP/2 from a server': { make: (random) => grammars.http2Frames(random, 'server'), parse: parseAsHttp2Client },
  'WebSocket from a client': webSocket('server'),
  'WebSocket from a server': webSocket('client'),
  multipart: {
    make: grammars.multipartBody,
    parse: (pieces) => drive(new MultipartReader('boundary', 65_536), pieces, ({ type }) => type === 'end'),
    refusal: Fault,
  },
  'server-sent events': {
    make: grammars.eventStream,
    parse(pieces) {
      const decoder = new EventDecoder(2 ** 20);
      return pieces.flatMap((piece) => [...decoder.read(piece)]);
    },
  },
};
