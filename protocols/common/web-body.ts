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
export async function bufferOrStream(reader: Reader): Promise<Uint8Array | AsyncIterable<Uint8Array>> {
  const turn = nextTurn();
  const ready: Uint8Array[] = [];
  let reading = reader.read();
  for (let size = 0; size < MAX_BUFFERED || ready.length < 2; reading = reader.read()) {
    const result = await Promise.race([reading, turn]);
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
