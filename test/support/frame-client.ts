import { once } from 'node:events';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';
import { ACK, bytes, frame, frameParser, PREFACE, ping, settings } from './frames.js';

/** A client of HTTP/2 that has exchanged settings, and from then on sends only what it is told to. */
export async function frameClient(server, values = {}) {
  const client = await silentClient(server);
  client.send(PREFACE, settings(values));
  const theirs = await client.next('SETTINGS');
  client.send(frame('SETTINGS', ACK, 0));
  await client.next('SETTINGS');
  return Object.assign(client, { settings: theirs.values, firstGrant: client.take('WINDOW_UPDATE')[0]?.size });
}

/** One that has sent nothing at all. */
export async function silentClient({ port }) {
  const socket = connect({ host: '127.0.0.1', port, noDelay: true });
  onTestFinished(() => {
    socket.destroy();
  });
  await once(socket, 'connect');
  return framesOver(socket);
}

export function framesOver(socket) {
  const parse = frameParser();
  let frames = [];
  let changed = newSignal();
  let ended = false;
  const notify = () => {
    changed.resolve();
    changed = newSignal();
  };
  const closed = new Promise((resolve) => socket.on('end', resolve).on('close', resolve)).then(() => {
    ended = true;
    notify();
  });
  socket.on('error', () => {});
  socket.on('data', (more) => {
    for (const each of parse(more)) frames.push(each);
    notify();
  });
  const matches = (types, id) => (each) => types.split('|').includes(each.type) && (id === undefined || each.id === id);

  const client = {
    socket,
    closed,
    send: (...parts) => socket.write(bytes(...parts)),

    /** Waits for the first frame of one of `types`, such as `DATA|RST_STREAM`, and leaves the others. */
    async next(types, id?) {
      for (;;) {
        const index = frames.findIndex(matches(types, id));
        if (index !== -1) return frames.splice(index, 1)[0];
        if (ended) throw new Error(`The connection closed before ${types}; unread: ${frames.map(summary)}`);
        await changed.promise;
      }
    },

    /** Those that have arrived. */
    take(types, id?) {
      const taken = frames.filter(matches(types, id));
      frames = frames.filter((each) => !matches(types, id)(each));
      return taken;
    },

    /** Resolves once the server has done all that it does unprompted, short of its timers. */
    async sync() {
      for (let round = 0; round < 3; round++) {
        client.send(ping());
        await client.next('PING');
      }
    },

    /** Reads a stream to its end, or to its reset. */
    async response(id) {
      const result = { body: '' };
      for (;;) {
        const { type, fields, payload, code, end } = await client.next('HEADERS|DATA|RST_STREAM', id);
        if (type === 'RST_STREAM') return { ...result, reset: code };
        if (type === 'DATA') result.body += payload.toString('latin1');
        else if (fields[':status']) Object.assign(result, { status: Number(fields[':status']), headers: fields });
        else result.trailers = fields;
        if (end) return result;
      }
    },

    /** Waits for `length` bytes of DATA or more, and returns the length of each frame. */
    async readData(length, id?) {
      const lengths = [];
      for (let left = length; left > 0; left -= lengths.at(-1)) lengths.push((await client.next('DATA', id)).length);
      return lengths;
    },
  };
  return client;
}

const summary = ({ type, id, code = '' }) => `${type} ${id} ${code}`;

function newSignal() {
  const signal = {};
  signal.promise = new Promise((resolve) => {
    signal.resolve = resolve;
  });
  return signal;
}
