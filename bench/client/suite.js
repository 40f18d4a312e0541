import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { freePort, need, onCore, outputOn } from '../programs.js';
import { interleave, printTable } from '../rounds.js';

const LOAD = fileURLToPath(new URL('load.js', import.meta.url));

/** Has `clients` take turns at an nginx that has the other core. */
async function againstNginx(listen, clients, { rounds, seconds }) {
  const folder = mkdtempSync(join(tmpdir(), 'remuda-bench-'));
  const port = await freePort();
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path tmp;`);
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid pid; events {}
     http { access_log off; keepalive_requests 1000000000; ${temporary.join(' ')}
       server { listen 127.0.0.1:${port} ${listen}; return 200 'Hello world!'; } }`,
  );
  const nginx = spawn(...onCore(1, 'nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr']), { stdio: 'inherit' });
  try {
    const measure = async ({ client }) => Number(await outputOn(0, process.execPath, [LOAD, client, port, seconds]));
    return await interleave(clients, rounds, measure);
  } finally {
    nginx.kill('SIGKILL');
    rmSync(folder, { recursive: true });
  }
}

export async function benchClient(settings) {
  need('nginx', 'nginx-light');
  const ofHttp1 = [
    { name: 'undici', client: 'undici' },
    { name: 'Remuda', client: 'pool' },
  ];
  const ofHttp2 = [
    { name: 'node:http2', client: 'http2' },
    { name: 'Remuda', client: 'connection' },
  ];
  printTable('A client of HTTP/1.1, 50 in flight', 'requests/s', await againstNginx('', ofHttp1, settings), 'undici');
  const samples = await againstNginx('http2', ofHttp2, settings);
  printTable('A client of HTTP/2, 50 in flight', 'requests/s', samples, 'node:http2');
}
