// Node's `fetch` decodes a body but keeps the headers that describe the compressed one. An application that passes such
// a response on would send plain bytes that are labelled as compressed.
import { ignore, OneShotTimer } from '../../../../runtime/internal.js';
import { type ContentCoding, isSupported, labelsOf } from '../../../common/codings/names.js';
import { isInCoding, isText } from '../../../common/codings/sniff.js';
import { isPayload, type OutgoingHeaders, type Payload } from '../../../wire/http/fields.js';

interface Content {
  readonly headers: OutgoingHeaders;
  readonly body: Payload | AsyncIterable<Payload>;
}

/** The lists of codings that `fetch` decodes in every version of Node. */
const ALWAYS_DECODED = /^(?:(?:x-gzip|gzip|deflate|br)(?:\s*,\s*|$))+$/i;
/**
 * How long the head waits for bytes that tell. For a stream that may be a fetched one, the time runs from its first
 * bytes, since there is nothing to go by without them.
 */
const MAX_WAIT = 1000;

/**
 * Removes `content-encoding` and `content-length` if the body has been decoded already. A copy of a fetched response,
 * such as `new Response(fetched.body, fetched)`, does not show where it came from, so its first bytes decide.
 */
export async function withTrueCoding(response: Response, content: Content, mayBeFetched: boolean): Promise<Content> {
  const { 'content-encoding': header, 'content-length': _length, ...plain } = content.headers;
  const { body } = content;
  if (isFromNodesFetch(response) && ALWAYS_DECODED.test(String(header))) return { headers: plain, body };
  const coding = labelsOf(String(header)).at(-1) ?? '';
  // A range begins anywhere in the compressed data, so its first bytes tell nothing.
  if (!isSupported(coding) || response.status === 206) return content;
  if (isPayload(body)) {
    const isDecoded = body.length > 0 && isInCoding(coding, bytesOf(body), true) === false;
    return isDecoded ? { headers: plain, body } : content;
  }
  const sniffed = await sniff(body, coding, mayBeFetched);
  return { headers: sniffed.isDecoded ? plain : content.headers, body: sniffed.body };
}

/** A pool's `fetch` defines `type` on the response itself, and its headers always describe its body. */
function isFromNodesFetch(response: Response): boolean {
  return (response.type === 'basic' || response.type === 'cors') && !Object.hasOwn(response, 'type');
}

/** Reads until the first bytes tell, and returns the body with those bytes put back. */
async function sniff(body: AsyncIterable<Payload>, coding: ContentCoding, mayBeFetched: boolean) {
  const chunks = body[Symbol.asyncIterator]();
  let expire: (value: undefined) => void = ignore;
  const deadline = new Promise<undefined>((resolve) => {
    expire = resolve;
  });
  const startTimer = () => new OneShotTimer(MAX_WAIT, () => expire(undefined), false);
  let timer = mayBeFetched ? undefined : startTimer();
  let start = Buffer.alloc(0);
  let verdict: boolean | undefined;
  let reading = chunks.next();
  try {
    for (; verdict === undefined; reading = chunks.next()) {
      const next = await Promise.race([reading, deadline]);
      if (next === undefined || (next.done && start.length === 0)) break;
      if (!next.done) start = Buffer.concat([start, bytesOf(next.value)]);
      verdict = isInCoding(coding, start, next.done === true);
      timer ??= startTimer();
    }
  } finally {
    timer?.cancel();
  }
  reading.catch(ignore);
  async function* restored(): AsyncGenerator<Payload> {
    if (start.length > 0) yield start;
    for (let next = await reading; !next.done; next = await chunks.next()) yield next.value;
  }
  return { isDecoded: verdict === undefined ? start.length > 0 && isText(start) : !verdict, body: restored() };
}

function bytesOf(data: Payload): Buffer {
  return typeof data === 'string' ? Buffer.from(data) : Buffer.from(data.buffer, data.byteOffset, data.byteLength);
}
