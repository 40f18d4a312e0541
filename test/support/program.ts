import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { localhost } from './certificates.js';
import { tempFile } from './files.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Starts a program, and kills it after the test. */
export function launch(command, args, { env = {}, cwd = ROOT, inherit = [], ...user } = {}) {
  const child = spawn(command, args, {
    ...user,
    cwd,
    stdio: ['pipe', 'pipe', 'pipe', ...inherit],
    env: { ...process.env, NO_COLOR: '1', PORT: '0', ...env },
  });
  onTestFinished(() => {
    child.kill('SIGKILL');
  });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  const exited = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }));

  /** Resolves with the match once standard output has one. */
  async function printed(pattern) {
    while (!pattern.test(output.stdout)) {
      const result = await Promise.race([once(child.stdout, 'data'), exited]);
      if ('code' in result && !pattern.test(output.stdout)) throw new Error(`It exited: ${JSON.stringify(result)}`);
    }
    return pattern.exec(output.stdout);
  }
  return { child, exited, printed, output };
}

export function node(args, options?) {
  return launch(process.execPath, args, options);
}

/** Runs JavaScript in a Node of its own, with the built package's exports in scope. */
export function script(source, { wrapper = [], ...options } = {}) {
  const preamble = `
    import * as runtime from 'remuda';
    import * as server from 'remuda/server';
    import * as transports from 'remuda/listener';
    Object.assign(globalThis, runtime, server, transports);`;
  const [command, ...args] = [...wrapper, process.execPath, '--input-type=module', '--eval', `${preamble}\n${source}`];
  return launch(command, args, options);
}

/** Waits for a program to print its address. */
export async function listening(program) {
  const [, port] = await program.printed(/listening on \D*(?:127\.0\.0\.1:)?(\d+)\n/);
  return { ...program, port: Number(port), url: `http://127.0.0.1:${port}` };
}

/** Starts the demo, with a `DATA_DIR` of its own unless one is given. */
export function demo({ env = {}, ...options } = {}) {
  return listening(node(['dist/examples/demo/main.js'], { ...options, env: { DATA_DIR: tempFile('data'), ...env } }));
}

export async function secureDemo(env = {}) {
  const files = { TLS_CERT: tempFile('cert.pem', localhost.cert), TLS_KEY: tempFile('key.pem', localhost.key) };
  const server = await demo({ env: { ...files, ...env } });
  return { ...server, url: server.url.replace('http', 'https') };
}
