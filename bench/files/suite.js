import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { wrk } from '../http/loads.js';
import { freePort, need, onCore } from '../programs.js';
import { describeRatio, interleave, printTable } from '../rounds.js';

const SERVER = fileURLToPath(new URL('server.js', import.meta.url));
const SIZES = { 'small.bin': 10 * 1024, 'large.bin': 1024 * 1024 };
const ROWS = [
  { title: 'A 10 KB file', file: 'small.bin' },
  { title: 'A 1 MB file', file: 'large.bin' },
  { title: 'A conditional request', file: 'small.bin', isConditional: true },
];

/** One process with Debian's settings, but no access log. */
async function startNginx(folder, root) {
  const port = await freePort();
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path tmp;`);
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid pid; events { worker_connections 768; }
     http { access_log off; sendfile on; tcp_nopush on; gzip on; default_type application/octet-stream;
       ${temporary.join(' ')} server { listen 127.0.0.1:${port}; root ${root}; } }`,
  );
  const child = spawn(...onCore(0, 'nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr']), { stdio: 'inherit' });
  return { name: 'nginx', child, url: `http://127.0.0.1:${port}` };
}

async function startNode(name, kind, root) {
  const child = spawn(...onCore(0, process.execPath, [SERVER, kind, root]), { stdio: ['ignore', 'pipe', 'inherit'] });
  return { name, child, url: `http://127.0.0.1:${Number((await once(child.stdout, 'data'))[0])}` };
}

/** Checks that `server` answers the row's request rightly, and returns the flags that make wrk send it. */
async function flagsFor({ name, url }, root, { file, isConditional }) {
  const response = await fetch(`${url}/${file}`);
  const bytes = Buffer.from(await response.arrayBuffer());
  if (!bytes.equals(readFileSync(join(root, file)))) throw new Error(`${name} did not send ${file}`);
  if (!isConditional) return [];
  const etag = response.headers.get('etag');
  // Without a `cache-control` of ours, `fetch` adds `no-cache`, and Express then sends the whole file.
  const { status } = await fetch(`${url}/${file}`, {
    headers: { 'if-none-match': etag, 'cache-control': 'max-age=0' },
  });
  if (status !== 304) throw new Error(`${name} answered a conditional request with ${status}`);
  return ['-H', `If-None-Match: ${etag}`];
}

async function measure(servers, root, row, { rounds, seconds }) {
  const flags = new Map();
  const load = async (server, time) => (await wrk(server, time, flags.get(server), `/${row.file}`)).figure;
  for (const server of servers) {
    flags.set(server, await flagsFor(server, root, row));
    await load(server, 2);
  }
  const samples = await interleave(servers, rounds, (server) => load(server, seconds));
  printTable(row.title, 'requests/s', samples, 'nginx');
  console.log(`\nRemuda × express.static: ${describeRatio(samples, 'Remuda', 'express.static')}`);
}

export async function benchFiles(settings) {
  need('wrk', 'wrk');
  need('nginx', 'nginx-light');
  const folder = mkdtempSync(join(tmpdir(), 'remuda-bench-'));
  const root = join(folder, 'public');
  const servers = [];
  try {
    mkdirSync(root);
    for (const [name, size] of Object.entries(SIZES)) writeFileSync(join(root, name), randomBytes(size));
    // `staticFiles` keeps no file that has changed in the last three seconds.
    const aged = sleep(3000);
    servers.push(await startNginx(folder, root));
    servers.push(await startNode('Remuda', 'remuda', root));
    servers.push(await startNode('express.static', 'express', root));
    await aged;
    for (const row of ROWS) if (settings.isWanted(row.title)) await measure(servers, root, row, settings);
  } finally {
    for (const { child } of servers) child.kill('SIGKILL');
    rmSync(folder, { recursive: true });
  }
}
