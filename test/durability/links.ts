// The test's connections to the programs, one for each program that has started its application.
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { listening } from '../support/peers.js';

const LOST = { error: { code: 'CONNECTION_LOST', message: 'The program has ended' } };

export class Link {
  readonly pid: number;
  isOpen = true;
  readonly #socket;
  readonly #pending = new Map();
  #lastId = 0;

  constructor(socket, lines, pid) {
    this.pid = pid;
    this.#socket = socket;
    lines.on('line', (line) => this.#receive(line));
    socket.on('close', () => {
      this.isOpen = false;
      for (const { resolve } of this.#pending.values()) resolve(LOST);
    });
  }

  /** Resolves with `{ value }` or `{ error }`. */
  request(type, body, onItem?): Promise<{ value?; error? }> {
    if (!this.isOpen) return Promise.resolve(LOST);
    const id = ++this.#lastId;
    this.#socket.write(`${JSON.stringify({ id, type, body })}\n`);
    return new Promise((resolve) => this.#pending.set(id, { resolve, onItem }));
  }

  /** Once the link has closed, its process id may be another program's. */
  signal(name) {
    try {
      if (this.isOpen) process.kill(this.pid, name);
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  }

  #receive(line) {
    const message = parse(line);
    const request = this.#pending.get(message?.id);
    if (request === undefined) return;
    if ('item' in message) return request.onItem(message.item);
    this.#pending.delete(message.id);
    request.resolve(message);
  }
}

/** A kill can cut a program's last line short. */
function parse(line) {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}

export async function acceptLinks() {
  let links: Link[] = [];
  const { port } = await listening(
    createServer({ noDelay: true }, (socket) => {
      const lines = createInterface(socket.on('error', () => {})).on('error', () => {});
      lines.once('line', (line) => links.push(new Link(socket, lines, JSON.parse(line).pid)));
    }),
  );
  return { port, links: () => (links = links.filter(({ isOpen }) => isOpen)) };
}
