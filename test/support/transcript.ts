// Plays the reader of a page: saves its files, types its commands, and compares each terminal with the page's listings.
import { once } from 'node:events';
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { text as readText } from 'node:stream/consumers';
import { parseArgs } from 'node:util';
import { expect, onTestFinished } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { tempFile } from './files.js';
import { launch, ROOT } from './program.js';

/** The fenced blocks that have a title, which names a file or a terminal. */
export function blocksOf(markdown) {
  const blocks = markdown.matchAll(/^```(\w+) title="(.+?)"\n(.*?)^```/gms);
  return Array.from(blocks, ([, language, title, body]) => ({ language, title, body }));
}

/** An empty project that has the files that the package ships. */
function newProject() {
  const folder = tempFile('project');
  const installed = join(folder, 'node_modules/remuda');
  mkdirSync(installed, { recursive: true });
  for (const path of ['package.json', ...manifest.files.filter((path) => /^dist\/[^*]*$/.test(path))]) {
    cpSync(join(ROOT, path), join(installed, path), { recursive: true });
  }
  symlinkSync(join(ROOT, 'node_modules'), join(installed, 'node_modules'));
  return folder;
}

/** The whole lines of some output, without what differs between runs: times, pids, ports, and a report from its stack on. */
function linesOf(output) {
  return output
    .replace(/^\d{4}-\S+Z /gm, 'TIME ')
    .replace(/(#|Worker |primary is |port |127\.0\.0\.1:)\d+/g, '$1N')
    .replace(/^ +at .*\n(?: .*\n)*/gm, 'STACK\n')
    .split('\n')
    .slice(0, -1);
}

/** Does what curl does with the options that the page uses, since these tests need nothing but Node. */
async function curl(args, port) {
  const options = { d: { type: 'string' }, w: { type: 'string' }, X: { type: 'string' } } as const;
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  const url = `http://${positionals[0].replace(':8080/', `:${port}/`)}`;
  const headers = values.d ? { 'content-type': 'application/x-www-form-urlencoded' } : {};
  const method = values.X ?? (values.d ? 'POST' : 'GET');
  const [response] = await once(request(url, { method, headers, agent: false }).end(values.d), 'response');
  const trailer = (values.w ?? '').replace('%{http_code}', response.statusCode).replace('\\n', '\n');
  return (await readText(response)) + trailer;
}

/** One command in a terminal, with what it has printed and what the page has shown of that so far. */
class Job {
  shown = '';

  constructor(
    readonly command,
    readonly ended,
    readonly output = { stdout: '' },
    readonly pid?,
  ) {}

  /** Waits until the command has printed the lines that the page shows next. */
  async prints(lines) {
    this.shown += lines;
    const expected = this.#inOrder(linesOf(this.shown));
    const printed = () => this.#inOrder(linesOf(this.output.stdout).slice(0, expected.length));
    await expect.poll(printed, { message: this.command, interval: 10, timeout: 30_000 }).toEqual(expected);
  }

  /** Waits until the command has ended well, having printed nothing that the page leaves out. */
  async ends() {
    expect(await this.ended, this.command).toBe(0);
    expect(this.#inOrder(linesOf(`${this.output.stdout}\n`)), this.command).toEqual(
      this.#inOrder(linesOf(`${this.shown}\n`)),
    );
  }

  // Workers are programs of their own, so nothing orders their lines.
  #inOrder(lines) {
    return this.shown.startsWith('Worker') ? lines.toSorted() : lines;
  }
}

export class Reader {
  #folder = newProject();
  #files = new Map();
  #terminals = new Map();
  #server;

  constructor(readonly env = {}) {}

  async follow({ language, title, body }) {
    if (language === 'js') this.#save(title, body);
    else if (language === 'diff') this.#edit(title, body);
    else if (language === 'console') await this.#type(title, body);
    else throw new Error(`A reader cannot follow a block of ${language}`);
  }

  async finish() {
    for (const job of this.#terminals.values()) await job.ends();
  }

  get #port() {
    return /port (\d+)/.exec(this.#server?.output.stdout)?.[1];
  }

  /** A server takes a free port in place of 8080, and a client is pointed at the port that the server took. */
  #save(name, source) {
    this.#files.set(name, source);
    const local = source.replace('port: 8080', 'port: 0').replace('127.0.0.1:8080', `127.0.0.1:${this.#port}`);
    writeFileSync(join(this.#folder, name), local);
  }

  #edit(name, diff) {
    const [, before, after] = /^-(.*)\n\+(.*)\n$/.exec(diff);
    expect(this.#files.get(name)).toContain(before);
    this.#save(name, this.#files.get(name).replace(before, after));
  }

  async #type(terminal, listing) {
    for (const part of listing.split(/^(\$ .*\n|\^C\n)/m).filter(Boolean)) {
      const job = this.#terminals.get(terminal);
      if (part.startsWith('$ ')) {
        await job?.ends();
        this.#terminals.set(terminal, this.#run(part.slice(2, -1)));
      } else if (part === '^C\n') {
        // A terminal sends Ctrl-C to the whole process group.
        process.kill(-job.pid, 'SIGINT');
      } else {
        await job.prints(part);
      }
    }
  }

  #run(command) {
    const [program, ...args] = command.split(' ').map((word) => word.replace(/^'(.*)'$/, '$1'));
    if (program === 'node') return this.#node(command, args[0]);
    if (program === 'curl') {
      const output = { stdout: '' };
      const ended = curl(args, this.#port).then((text) => {
        output.stdout = text;
        return 0;
      }, String);
      return new Job(command, ended, output);
    }
    expect(command).toBe(`kill -HUP ${/primary is (\d+)/.exec(this.#server.shown)[1]}`);
    process.kill(Number(/primary is (\d+)/.exec(this.#server.output.stdout)[1]), 'SIGHUP');
    return new Job(command, 0);
  }

  #node(command, file) {
    this.#save(file, this.#files.get(file));
    const options = { cwd: this.#folder, env: this.env, detached: true };
    const { child, exited, output } = launch('sh', ['-c', 'exec "$0" "$1" 2>&1', process.execPath, file], options);
    let hasEnded = false;
    const ended = exited.then(({ code, signal }) => {
      hasEnded = true;
      return code ?? signal;
    });
    onTestFinished(async () => {
      if (!hasEnded) process.kill(-child.pid, 'SIGKILL');
      await ended;
    });
    const job = new Job(command, ended, output, child.pid);
    if (file === 'server.mjs') this.#server = job;
    return job;
  }
}
