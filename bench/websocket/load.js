// node load.js PORT SECONDS echo SIZE | broadcast BURST | idle COUNT | stall COUNT
// It counts bytes and parses nothing, so that the server is what is measured.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const [port, seconds, mode, amount] = process.argv.slice(2).map((text) => Number(text) || text);
const scratch = Buffer.alloc(1 << 18);

/** Resolves with a socket whose `onBytes` is called with all that follows the handshake. */
function open(path) {
  return new Promise((resolve, reject) => {
    const callback = (length) => void socket.onBytes(length);
    const socket = connect({ host: '127.0.0.1', port, noDelay: true, onread: { buffer: scratch, callback } });
    socket.on('error', reject).on('end', () => {
      throw new Error(`The server closed ${path}`);
    });
    socket.onBytes = (length) => {
      const text = scratch.toString('latin1', 0, length);
      if (!text.startsWith('HTTP/1.1 101')) reject(new Error(text));
      socket.text = text;
      socket.onBytes = (more) => socket.emit('text', scratch.toString('latin1', 0, more));
      resolve(socket);
    };
    const lines = [
      'connection: upgrade',
      'upgrade: websocket',
      'sec-websocket-version: 13',
      `sec-websocket-key: ${'A'.repeat(22)}==`,
    ];
    socket.write(`GET ${path} HTTP/1.1\r\nhost: a\r\n${lines.join('\r\n')}\r\n\r\n`);
  });
}

async function openMany(path, count) {
  const sockets = [];
  while (sockets.length < count) sockets.push(...(await Promise.all(Array.from({ length: 50 }, () => open(path)))));
  return sockets;
}

function textFrame(size) {
  const head = size < 126 ? [0x81, 0x80 | size] : [0x81, 0xfe, size >> 8, size & 0xff];
  return Buffer.concat([Buffer.of(...head, 1, 2, 3, 4), Buffer.alloc(size, Buffer.of(0x60, 0x60, 0x60, 0x60))]);
}

async function rate(read) {
  const [first, began] = [read(), performance.now()];
  await sleep(seconds * 1000);
  return ((read() - first) * 1000) / (performance.now() - began);
}

async function memory() {
  const socket = await open('/memory');
  const text = socket.text.includes('{') ? socket.text : (await once(socket, 'text'))[0];
  return JSON.parse(text.slice(text.indexOf('{"')));
}

const MODES = {
  /** Each of 50 clients has one message on its way. */
  async echo(size) {
    const frame = textFrame(size);
    let count = 0;
    for (const socket of await openMany('/echo', 50)) {
      let owed = frame.length - 4;
      socket.onBytes = (length) => {
        owed -= length;
        if (owed > 0) return;
        count++;
        owed += frame.length - 4;
        socket.write(frame);
      };
      socket.write(frame);
    }
    return rate(() => count);
  },

  /** A speaker sends `burst` messages to 1,000 listeners, and again once all have had them. */
  async broadcast(burst) {
    const [listeners, speaker, frame] = [await openMany('/listen', 1000), await open('/speak'), textFrame(64)];
    const frames = Buffer.concat(Array(burst).fill(frame));
    let [count, owed] = [0, 0];
    const speak = () => {
      owed = listeners.length * burst * (frame.length - 4);
      speaker.write(frames);
    };
    for (const socket of listeners) {
      socket.onBytes = (length) => {
        count += length / (frame.length - 4);
        owed -= length;
        if (owed === 0) speak();
      };
    }
    speak();
    return rate(() => count);
  },

  /** `count` messages of 1 KB go to 20 listeners, of which one never reads. */
  async stall(count) {
    const [frame, speaker] = [textFrame(1024), await open('/speak')];
    const readers = await Promise.all(Array.from({ length: 19 }, () => open('/listen')));
    (await open('/listen')).pause().removeAllListeners('end');
    const done = readers.map((socket) => {
      let owed = count * (frame.length - 4);
      return new Promise((resolve) => {
        socket.onBytes = (length) => {
          owed -= length;
          if (owed === 0) resolve();
        };
      });
    });
    for (let n = 0; n < count; n++) if (!speaker.write(frame)) await once(speaker, 'drain');
    await Promise.all(done);
    return (await memory()).peak / 1024;
  },

  async idle(count) {
    const before = await memory();
    await openMany('/listen', count);
    await sleep(seconds * 1000);
    const after = await memory();
    return { heap: (after.heapUsed - before.heapUsed) / count, resident: after.rss / 2 ** 20 };
  },
};

console.log(JSON.stringify(await MODES[mode](amount)));
process.exit();
