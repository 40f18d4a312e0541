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

const SIZE = 64 * 1024;
/** A read of a multiple of this, which is a full TLS record, is most likely followed by more. */
const RECORD = 16 * 1024;

/** Deno and Bun imitate these fields, but not exactly. */
const IS_NODE = !('deno' in process.versions || 'bun' in process.versions);

let shared: Buffer | undefined;
let fields: (symbol | undefined)[] | undefined;
/** Where the socket that has just read is to read next. Node asks for it straight after `onRead`. */
let next: Buffer | undefined;
const nextBuffer = () => next;

/** The stream still emits `data`, with what `copyOut` returns. */
export function readIntoSharedBuffer(stream: Duplex, copyOut: CopyOut): void {
  if (!IS_NODE || !(stream instanceof Socket)) return;
  const socket = stream as Internals;
  fields ??= ['kBuffer', 'kBufferCb', 'kBufferGen'].map((name) =>
    Object.getOwnPropertySymbols(socket).find(({ description }) => description === name),
  );
  const [buffer, callback, generator] = fields;
  if (
    buffer === undefined ||
    callback === undefined ||
    generator === undefined ||
    socket[buffer] !== null ||
    socket._handle?.useUserBuffer === undefined
  )
    return;
  shared ??= Buffer.allocUnsafeSlow(SIZE);
  socket[buffer] = shared;
  socket[callback] = onRead;
  socket[generator] = nextBuffer;
  socket[COPY_OUT] = copyOut;
  socket._handle.useUserBuffer(shared);
}

/** A long body is read into memory of its own, and so is not copied. Returns false to make Node stop reading. */
function onRead(this: Internals, length: number, buffer: Buffer): boolean {
  const isLong = length % RECORD === 0;
  const data =
    buffer !== shared && length >= RECORD ? buffer.subarray(0, length) : (this[COPY_OUT] as CopyOut)(buffer, length);
  let wantsMore = true;
  if (this.readableFlowing && this.readableLength === 0) this.emit('data', data);
  else wantsMore = this.push(data);
  if (!isLong) next = shared;
  else next = buffer === shared || length === buffer.length ? Buffer.allocUnsafeSlow(SIZE) : buffer.subarray(length);
  return wantsMore;
}
