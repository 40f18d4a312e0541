import { setImmediate as nextTurn } from 'node:timers/promises';
import { ignore } from '../../runtime/internal.js';

/** A body that has more than this ready, in more than one piece, is streamed. */
const MOST_GATHERED = 64 * 1024;

type Reader = ReadableStreamDefaultReader<Uint8Array>;

/**
 * A body of the Fetch API, which is a stream even if it was made of a string. One that is all there at once is returned
 * whole, so that it can be sent with its length; the wait to learn that is one turn of the event loop.
 */
export async function wholeOrPieces(reader: Reader): Promise<Uint8Array | AsyncIterable<Uint8Array>> {
  const turn = nextTurn();
  const ready: Uint8Array[] = [];
  let reading = reader.read();
  for (let size = 0; size < MOST_GATHERED || ready.length < 2; reading = reader.read()) {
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

/** A stream that takes a piece only when one is asked for. */
export function webStreamOf(pieces: AsyncIterable<Buffer>, cancel: () => void = ignore): ReadableStream<Uint8Array> {
  const iterator = pieces[Symbol.asyncIterator]();
  async function pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    const { done, value } = await iterator.next();
    if (done) controller.close();
    else controller.enqueue(value);
  }
  return new ReadableStream({ pull, cancel }, { highWaterMark: 0 });
}
