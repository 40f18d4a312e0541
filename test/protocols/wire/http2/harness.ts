import { DEFAULT_LIMITS } from '../../../../protocols/wire/http1/limits.js';
import { ClientMachine } from '../../../../protocols/wire/http2/client-machine.js';
import { Decoder } from '../../../../protocols/wire/http2/hpack/decoder.js';
import { blockBound } from '../../../../protocols/wire/http2/hpack/encoder.js';
import { DEFAULT_HTTP2_LIMITS } from '../../../../protocols/wire/http2/options.js';
import { ServerMachine } from '../../../../protocols/wire/http2/server-machine.js';
import { ACK, bytes, frame, frameParser, PREFACE, settings } from '../../../support/frames.js';

const DEFAULTS = {
  ...DEFAULT_LIMITS,
  ...DEFAULT_HTTP2_LIMITS,
  maxConcurrentStreams: 100,
  enableConnectProtocol: true,
  enablePush: true,
};

export const REQUEST = { method: 'GET', scheme: 'http', authority: 'a', target: '/', headers: {} };

/** A machine, with the means to feed it and to take what it has written. */
export function endOf(Kind, options = {}) {
  const written = [];
  const machine = new Kind({ ...DEFAULTS, ...options }, { write: (data) => written.push(Buffer.from(data)) });
  return {
    machine,
    feed(input, now = 0) {
      const events = [];
      machine.receive(input, now);
      for (let event = machine.next(); event; event = machine.next()) events.push(event);
      return events;
    },
    output(budget = Infinity) {
      machine.sendQueued(budget);
      machine.flush();
      return Buffer.concat(written.splice(0));
    },
  };
}

/** One that has exchanged settings. `sent` gives the frames that it has written since. */
function greeted(Kind, options, values) {
  const end = endOf(Kind, options);
  const parse = frameParser();
  end.feed(bytes(Kind === ServerMachine ? PREFACE : [], settings(values), frame('SETTINGS', ACK, 0)));
  end.output();
  return { ...end, sent: (budget?) => parse(end.output(budget)) };
}

export const responder = (options?, values?) => greeted(ServerMachine, options, values);
export const requester = (options?, values?) => greeted(ClientMachine, options, values);

export function encode(encoder, pairs) {
  const target = Buffer.alloc(blockBound(pairs.flat()));
  return target.subarray(0, encoder.encode(pairs.flat(), target, 0));
}

export function decode(encoded, decoder = new Decoder()) {
  const pairs = [];
  decoder.decode(encoded, 0, encoded.length, { add: ({ name, value }) => pairs.push([name, value]) });
  return pairs;
}
