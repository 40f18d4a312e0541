import { setImmediate as nextTurn } from 'node:timers/promises';
import { ignore } from '../../runtime/internal.js';

/** A body is streamed if it has more than this many bytes ready, in more than one chunk. */
const MAX_BUFFERED = 64 * 1024;

type Reader = ReadableStreamDefaultReader<Uint8Array>;

/**
 * Reads a Fetch API body, which is always a stream, even if it was created from a string. If the whole body arrives
 * within one turn of the event loop, it is returned as one buffer so that it can be sent with a `content-length`.
 * Otherwise it is returned as an iterable of chunks.
 */
export function bufferOrStream(reader: Reader): Promise<Uint8Array | AsyncIterable<Uint8Array>> {
  return readAhead(reader, MAX_BUFFERED, nextTurn());
}

/** Returns the body as one buffer if it ends within `most` bytes and before `deadline`, and otherwise as chunks. */
export async function readAhead(
  reader: Reader,
  most: number,
  deadline?: Promise<void>,
): Promise<Uint8Array | AsyncIterable<Uint8Array>> {
  const ready: Uint8Array[] = [];
  let reading = reader.read();
  for (let size = 0; size < most || ready.length < 2; reading = reader.read()) {
    const result = await (deadline === undefined ? reading : Promise.race([reading, deadline]));
    if (result === undefined) break;
    if (result.done) return ready.length === 1 ? (ready[0] as Uint8Array) : Buffer.concat(ready);
    // Some frameworks put text in their streams.
    ready.push(typeof result.value === 'string' ? Buffer.from(result.value) : result.value);
    size += result.value.length + 1;
  }
  reading.catch(ignore);
  return (async function* pieces() {
    yield* ready.splice(0);
    for (let result = await reading; !result.done; result = await reader.read()) yield result.value;
  })();
}

/** Returns a web stream that pulls from `pieces` only when its reader asks, with no read-ahead. */
export function webStreamOf(pieces: AsyncIterable<Buffer>, cancel: () => void = ignore): ReadableStream<Uint8Array> {
  const iterator = pieces[Symbol.asyncIterator]();
  async function pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    const { done, value } = await iterator.next();
    if (done) controller.close();
    else controller.enqueue(value);
  }
  return new ReadableStream({ pull, cancel }, { highWaterMark: 0 });
}

/** Like `webStreamOf`, but returns a byte stream, which also takes a BYOB reader. No piece may be empty. */
export function byteStreamOf(pieces: AsyncIterable<Buffer>, cancel: () => void): ReadableStream<Uint8Array> {
  const iterator = pieces[Symbol.asyncIterator]();
  async function pull(controller: ReadableByteStreamController): Promise<void> {
    const { done, value } = await iterator.next();
    // A byte stream detaches the memory of what it is given, and a piece shares its memory with other buffers.
    if (!done) return controller.enqueue(new Uint8Array(value));
    controller.close();
    (controller.byobRequest as ReadableStreamBYOBRequest | null | undefined)?.respond(0);
  }
  return new ReadableStream({ type: 'bytes', pull, cancel }, { highWaterMark: 0 });
}

export function isByteStream(stream: ReadableStream | null): boolean {
  try {
    stream?.getReader({ mode: 'byob' }).releaseLock();
    return stream !== null;
  } catch {
    return false;
  }
}
