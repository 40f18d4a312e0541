// For each read, Node allocates 64 KiB, shrinks it, and passes it through a stream. A socket with the option `onread`
// reads into a buffer of the caller's instead. Node offers that option only to a socket that dials, so this module sets
// the same fields on one that was accepted. They are not documented, and where they are missing nothing changes.

import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

/** Takes the first `length` bytes out of the shared buffer, which the next read of any socket overwrites. */
export type CopyOut = (shared: Buffer, length: number) => Buffer;

interface Internals extends Socket {
  _handle?: { useUserBuffer?(buffer: Buffer): void } | null;
  [field: symbol]: unknown;
}

const COPY_OUT = Symbol('copyOut');

/** Deno and Bun imitate these fields, but not exactly. */
const IS_NODE = !('deno' in process.versions || 'bun' in process.versions);

let shared: Buffer | undefined;
let fields: (symbol | undefined)[] | undefined;

/** The stream still emits `data`, with what `copyOut` returns. */
export function readIntoSharedBuffer(stream: Duplex, copyOut: CopyOut): void {
  if (!IS_NODE || !(stream instanceof Socket)) return;
  const socket = stream as Internals;
  fields ??= ['kBuffer', 'kBufferCb'].map((name) =>
    Object.getOwnPropertySymbols(socket).find(({ description }) => description === name),
  );
  const [buffer, callback] = fields;
  if (
    buffer === undefined ||
    callback === undefined ||
    socket[buffer] !== null ||
    socket._handle?.useUserBuffer === undefined
  )
    return;
  shared ??= Buffer.allocUnsafeSlow(64 * 1024);
  socket[buffer] = shared;
  socket[callback] = onRead;
  socket[COPY_OUT] = copyOut;
  socket._handle.useUserBuffer(shared);
}

/** Returns false to make Node stop reading. */
function onRead(this: Internals, length: number, buffer: Buffer): boolean {
  const data = (this[COPY_OUT] as CopyOut)(buffer, length);
  if (!this.readableFlowing || this.readableLength > 0) return this.push(data);
  this.emit('data', data);
  return true;
}
