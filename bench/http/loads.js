// Each load runs on the second core against `server.url`, and returns a `figure`.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { onCore, outputOn } from '../programs.js';

const GIB = 2 ** 30;
const FIXED_RATE = fileURLToPath(new URL('fixed-rate.js', import.meta.url));

export const ORDERS = ['-s', fileURLToPath(new URL('order.lua', import.meta.url))];

export async function wrk({ name, url }, seconds, flags = [], path = '/hello') {
  const args = ['-t1', '-c64', `-d${Math.ceil(seconds)}s`, ...flags, url + path];
  const running = promisify(execFile)(...onCore(1, 'wrk', args));
  // wrk takes only whole seconds, but reports on the time that it has run if it is interrupted.
  const timer = Number.isInteger(seconds) ? undefined : setTimeout(() => running.child.kill('SIGINT'), seconds * 1000);
  const { stdout } = await running.finally(() => clearTimeout(timer));
  if (/Socket errors|Non-2xx/.test(stdout)) throw new Error(`${name} failed requests:\n${stdout}`);
  return { figure: Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)[1]) };
}

export async function h2load({ name, url }, seconds, flags) {
  const output = await outputOn(1, 'h2load', [...flags, `-D${Math.round(seconds * 1000)}ms`, `${url}/hello`]);
  if (!/ 0 failed, 0 errored.* 0 3xx, 0 4xx, 0 5xx/s.test(output)) throw new Error(`${name} failed:\n${output}`);
  return { figure: Number(/([\d.]+) req\/s/.exec(output)[1]) };
}

/** Offers `rate` requests a second, and returns the 99th percentile of their latency in microseconds. */
export async function fixedRate({ url }, seconds, rate) {
  return { figure: 1000 * Number(await outputOn(1, process.execPath, [FIXED_RATE, url, seconds, rate])) };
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
