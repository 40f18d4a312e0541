import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { need, onCore } from '../programs.js';
import { interleave, printTable } from '../rounds.js';

const SERVERS = [
  { name: 'node:http', file: 'node-http.js', args: [] },
  { name: 'Remuda', file: 'remuda.js', args: [] },
  { name: 'Remuda, containment off', file: 'remuda.js', args: ['--no-containment'] },
  { name: 'node:net, canned bytes', file: 'raw-net.js', args: [] },
];

async function start({ name, file, args }) {
  const script = fileURLToPath(new URL(`servers/${file}`, import.meta.url));
  const child = spawn(...onCore(0, process.execPath, [script, ...args]), { stdio: ['ignore', 'pipe', 'inherit'] });
  const [port] = await once(child.stdout, 'data');
  return { name, child, url: `http://127.0.0.1:${Number(port)}/hello` };
}

async function load({ name, url }, seconds) {
  const { stdout } = await promisify(execFile)(...onCore(1, 'wrk', ['-t1', '-c64', `-d${seconds}s`, url]));
  if (/Socket errors|Non-2xx/.test(stdout)) throw new Error(`${name} failed requests:\n${stdout}`);
  return Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)[1]);
}

export async function benchHttp({ rounds, seconds }) {
  need('wrk', 'wrk');
  const servers = await Promise.all(SERVERS.map(start));
  try {
    for (const server of servers) {
      const body = await (await fetch(server.url)).text();
      if (body !== 'Hello world!') throw new Error(`${server.name} answered ${body}`);
      await load(server, 2);
    }
    const samples = await interleave(servers, rounds, (server) => load(server, seconds));
    printTable('HTTP/1.1, 64 connections, a 12-byte reply', 'requests/s', samples, 'node:http');
  } finally {
    for (const { child } of servers) child.kill('SIGKILL');
  }
}
