// node load.js CLIENT PORT SECONDS: keeps requests in flight, reads each body as text, and prints requests a second.
import { connect } from 'node:http2';
import { clientPool, open } from 'remuda/client';
import { request } from 'undici';

const [name, port, seconds] = process.argv.slice(2);
const origin = `http://127.0.0.1:${port}`;
const url = `${origin}/hello`;
const IN_FLIGHT = 50;

const CLIENTS = {
  undici: () => async () => (await request(url)).body.text(),
  async pool() {
    const pool = await clientPool().start();
    return async () => (await pool.get(url).response()).text();
  },
  http2() {
    const session = connect(origin);
    return () =>
      new Promise((resolve, reject) => {
        let text = '';
        const stream = session.request({ ':path': '/hello' }).setEncoding('utf8');
        stream.on('data', (piece) => {
          text += piece;
        });
        stream.on('end', () => resolve(text)).on('error', reject);
      });
  },
  connection() {
    const connection = open(origin, { protocols: ['http2'] });
    return async () => (await connection.get('/hello').response()).text();
  },
};

async function rate(get, ms) {
  const began = performance.now();
  let count = 0;
  async function repeat() {
    for (; performance.now() - began < ms; count++)
      if ((await get()) !== 'Hello world!') throw new Error('A wrong body');
  }
  await Promise.all(Array.from({ length: IN_FLIGHT }, repeat));
  return (count * 1000) / (performance.now() - began);
}

const get = await CLIENTS[name]();
await rate(get, 2000);
console.log(String(await rate(get, seconds * 1000)));
process.exit();
