import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { need, onCore } from '../programs.js';
import { printTable } from '../rounds.js';
import { race } from './race.js';

const REMUDA = [
  { name: 'Remuda', file: 'remuda.js', args: [] },
  { name: 'Remuda, containment off', file: 'remuda.js', args: ['--no-containment'] },
];

const run = (program, args) => promisify(execFile)(...onCore(1, program, args));

export async function wrk({ name, port }, seconds, path = '/hello') {
  const { stdout } = await run('wrk', ['-t1', '-c64', `-d${seconds}s`, `http://127.0.0.1:${port}${path}`]);
  if (/Socket errors|Non-2xx/.test(stdout)) throw new Error(`${name} failed requests:\n${stdout}`);
  return Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)[1]);
}

async function h2load({ name, port }, seconds) {
  const { stdout } = await run('h2load', ['-c16', '-m32', `-D${seconds}`, `http://127.0.0.1:${port}/hello`]);
  if (!/ 0 failed, 0 errored.* 0 3xx, 0 4xx, 0 5xx/s.test(stdout))
    throw new Error(`${name} failed requests:\n${stdout}`);
  return Number(/([\d.]+) req\/s/.exec(stdout)[1]);
}

export async function benchHttp(settings) {
  need('wrk', 'wrk');
  const servers = [
    { name: 'node:http', file: 'node-http.js', args: [] },
    ...REMUDA,
    { name: 'node:net, canned bytes', file: 'raw-net.js', args: [] },
  ];
  printTable(
    'HTTP/1.1, 64 connections, a 12-byte reply',
    'requests/s',
    await race(servers, wrk, settings),
    'node:http',
  );
}

export async function benchHttp2(settings) {
  need('h2load', 'nghttp2-client');
  const samples = await race([{ name: 'node:http2', file: 'node-http2.js', args: [] }, ...REMUDA], h2load, settings);
  printTable('HTTP/2, 16 connections of 32 streams, a 12-byte reply', 'requests/s', samples, 'node:http2');
}
