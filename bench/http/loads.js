// Each load runs on the second core against `server.url`, and returns a `figure`, with a `p99` in ms if it has one.
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { outputOn } from '../programs.js';

const GIB = 2 ** 30;
const MILLISECONDS = { us: 0.001, ms: 1, s: 1000 };

export const ORDERS = ['-s', fileURLToPath(new URL('order.lua', import.meta.url))];

export async function wrk({ name, url }, seconds, flags = [], path = '/hello') {
  const output = await outputOn(1, 'wrk', ['-t1', '-c64', `-d${seconds}s`, '--latency', ...flags, url + path]);
  if (/Socket errors|Non-2xx/.test(output)) throw new Error(`${name} failed requests:\n${output}`);
  const [, p99, unit] = /99%\s+([\d.]+)(\w+)/.exec(output);
  return { figure: Number(/Requests\/sec:\s+([\d.]+)/.exec(output)[1]), p99: p99 * MILLISECONDS[unit] };
}

export async function h2load({ name, url }, seconds, flags) {
  const folder = mkdtempSync(join(tmpdir(), 'remuda-bench-'));
  const log = join(folder, 'log');
  try {
    const output = await outputOn(1, 'h2load', [...flags, `-D${seconds}`, `--log-file=${log}`, `${url}/hello`]);
    if (!/ 0 failed, 0 errored.* 0 3xx, 0 4xx, 0 5xx/s.test(output)) throw new Error(`${name} failed:\n${output}`);
    const times = Float64Array.from(readFileSync(log, 'latin1').match(/\d+$/gm)).sort();
    return { figure: Number(/([\d.]+) req\/s/.exec(output)[1]), p99: times[Math.floor(times.length * 0.99)] / 1000 };
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** Moves 1 GiB one way, and returns MiB a second. */
export async function transfer({ name, url }, direction, flag) {
  const curl = `curl -sSk --noproxy '*' ${flag} -w ' %{size_download} %{time_total}'`;
  // A sparse file is read faster than a pipe, and has a length.
  const command =
    direction === 'down'
      ? `${curl} -o /dev/null ${url}/down`
      : `file=$(mktemp); truncate -s ${GIB} $file; ${curl} -T $file ${url}/up; rm $file`;
  const [length, ...rest] = (await outputOn(1, 'sh', ['-c', command])).trim().split(' ').map(Number);
  if (length !== GIB) throw new Error(`${name} moved ${length} bytes`);
  return { figure: 1024 / rest.at(-1) };
}

/** What a new server holds with `count` connections that have each made one request. */
export async function idle({ url, port }, count) {
  const memory = async () => (await fetch(`${url}/memory`)).json();
  const sockets = [];
  async function open() {
    const socket = connect(port, '127.0.0.1');
    sockets.push(socket);
    socket.write('GET /hello HTTP/1.1\r\nhost: localhost\r\n\r\n');
    await once(socket, 'data');
  }
  try {
    const before = await memory();
    while (sockets.length < count) await Promise.all(Array.from({ length: 100 }, open));
    const after = await memory();
    return { heap: (after.heapUsed - before.heapUsed) / count, resident: after.rss / 2 ** 20 };
  } finally {
    for (const socket of sockets) socket.resetAndDestroy();
  }
}
