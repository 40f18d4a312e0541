// Debian's servers and proxies, each started on loopback for one test.
import { once } from 'node:events';
import { chmodSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { localhost } from './certificates.js';
import { tempFile } from './files.js';
import { closedPort } from './peers.js';
import { launch } from './program.js';

const SYSTEM_PATH = { PATH: `${process.env.PATH}:/usr/sbin` };

/** Starts a program that cannot take port 0, and waits until it listens. `argsFor` is given a free port. */
export async function daemon(command, argsFor) {
  const { port } = await closedPort();
  const program = launch(command, argsFor(port), { env: SYSTEM_PATH });
  const ends = [];
  const note = (end) => ends.push(end);
  program.exited.then(note, note);
  for (let attempt = 0; attempt < 2000 && ends.length === 0; attempt++) {
    const socket = connect(port, '127.0.0.1');
    const isUp = await once(socket, 'connect').catch(() => false);
    socket.destroy();
    if (isUp) return { ...program, port };
    await sleep(5);
  }
  throw new Error(`${command} did not start: ${ends[0]?.message ?? program.output.stderr}`);
}

/** A folder that holds `files`, and `localhost`'s certificate and key. */
function siteWith(files) {
  const folder = dirname(tempFile('unused'));
  const all = { ...files, 'cert.pem': localhost.cert, 'key.pem': localhost.key };
  for (const [name, contents] of Object.entries(all)) writeFileSync(join(folder, name), contents);
  chmodSync(folder, 0o755);
  return folder;
}

export function nginx(files, { listen = '', rules = '' } = {}) {
  const folder = siteWith(files);
  return daemon('nginx', (port) => {
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path tmp;`);
    const config = `daemon off; master_process off; pid pid; events {}
      http { access_log off; ${temporary.join(' ')}
        server { listen 127.0.0.1:${port} ${listen}; root ${folder}; ${rules}
          ssl_certificate cert.pem; ssl_certificate_key key.pem; } }`;
    writeFileSync(join(folder, 'nginx.conf'), config);
    return ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'];
  });
}

export function nghttpd(files, ...flags) {
  const folder = siteWith(files);
  const identity = ['key.pem', 'cert.pem'].map((name) => join(folder, name));
  return daemon('nghttpd', (port) => [
    '--address=127.0.0.1',
    `--htdocs=${folder}`,
    ...flags,
    String(port),
    ...identity,
  ]);
}

/** These two want the credentials `user:secret`. */
export function tinyproxy() {
  const config = (port) => `Port ${port}\nListen 127.0.0.1\nTimeout 30\nBasicAuth user secret\nLogLevel Critical\n`;
  return daemon('tinyproxy', (port) => ['-d', '-c', tempFile('tinyproxy.conf', config(port))]);
}

export function microsocks() {
  return daemon('microsocks', (port) => ['-i', '127.0.0.1', '-p', String(port), '-u', 'user', '-P', 'secret']);
}

/** With JetStream. `again` starts it anew, on the same port and with what it had stored. */
export async function natsServer(...flags) {
  const store = dirname(tempFile('unused'));
  const argsFor = (port) => ['-a', '127.0.0.1', '-p', String(port), '-js', '-sd', store, ...flags];
  const server = await daemon('nats-server', argsFor);
  return { ...server, again: () => launch('nats-server', argsFor(server.port), { env: SYSTEM_PATH }) };
}
