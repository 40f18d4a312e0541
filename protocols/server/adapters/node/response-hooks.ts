// Node's `ServerResponse` stays in charge of its public methods, with all their checks, errors and events. Only the four
// methods beneath them, which would produce the bytes of HTTP/1, are replaced. They are set on the object itself, because
// Express replaces its prototype. An application that wraps `write` or `end` in any way is therefore still heard.
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { emptyRecord, outgoingName, outgoingValue, type Payload } from '../../../wire/http/fields.js';
import { WireError } from '../../../wire/wire-error.js';

export type Fields = Record<string, string | string[]>;
export type WriteCallback = (error?: Error) => void;

/** Receives what an application writes to a `ServerResponse`. */
export interface ResponseSink {
  inform(status: number, headers: Fields, callback: WriteCallback | undefined): void;
  /** The head is final, but nothing needs to be sent before the first `write`. */
  head(status: number, headers: Fields): void;
  /** Returns false if the writer should wait for `drain`. */
  write(data: Payload, callback: WriteCallback | undefined): boolean;
  /** `length` is that of the body, if all of it was given to `res.end`. */
  end(trailers: Fields | undefined, length: number | undefined): void;
}

const SINK = Symbol('sink');

interface HookedResponse extends ServerResponse {
  [SINK]: ResponseSink;
  _header: string | null;
  _headerSent: boolean;
  _contentLength: number | null;
  _trailer: string;
  _storeHeader: typeof storeHeader;
  _send: typeof send;
  _writeRaw: typeof writeRaw;
  _finish: typeof finish;
}

export function hookResponse(response: ServerResponse, sink: ResponseSink): void {
  const res = response as HookedResponse;
  res[SINK] = sink;
  res._storeHeader = storeHeader;
  res._send = send;
  res._writeRaw = writeRaw;
  res._finish = finish;
}

function storeHeader(
  this: HookedResponse,
  statusLine: string,
  given: OutgoingHttpHeaders | unknown[] | undefined,
): void {
  // If any header has been set, `writeHead` has merged its argument into those.
  const headers = fieldsOf(this.getHeaderNames().length > 0 ? this.getHeaders() : (given ?? {}));
  const coding = headers['transfer-encoding'];
  if (coding !== undefined && !/^(?:chunked|identity|)$/i.test(String(coding)))
    throw new WireError('INVALID_HEADER', 'The only transfer-encoding is chunked; compress with content-encoding');
  if (!this.shouldKeepAlive) headers.connection ??= 'close';
  this._header = `${statusLine}\r\n`;
  this[SINK].head(this.statusCode, headers);
}

function send(this: HookedResponse, data: Payload, encoding?: BufferEncoding | null, callback?: WriteCallback | null) {
  const isCoded = typeof data === 'string' && data !== '' && encoding && encoding !== 'utf8';
  return this[SINK].write(isCoded ? Buffer.from(data, encoding) : data, callback ?? undefined);
}

/** With `_send` replaced, only informational responses come this way. */
function writeRaw(this: HookedResponse, head: string, _encoding: unknown, callback?: WriteCallback): boolean {
  this[SINK].inform(Number(head.split(' ', 2)[1]), parseLines(head.slice(head.indexOf('\n') + 1)), callback);
  return true;
}

function finish(this: HookedResponse): void {
  this._headerSent = true;
  this[SINK].end(this._trailer === '' ? undefined : parseLines(this._trailer), this._contentLength ?? undefined);
  this.emit('prefinish');
}

/** Takes headers in each form that `writeHead` does: an object, a list of pairs, or names and values in turn. */
export function fieldsOf(given: OutgoingHttpHeaders | unknown[]): Fields {
  const fields = emptyRecord<string | string[]>();
  if (Array.isArray(given)) {
    const list = Array.isArray(given[0]) ? given.flat() : given;
    for (let index = 0; index < list.length; index += 2) addField(fields, String(list[index]), list[index + 1]);
  } else {
    for (const name of Object.keys(given)) addField(fields, name, given[name]);
  }
  return fields;
}

function addField(fields: Fields, raw: string, given: unknown): void {
  const name = outgoingName(raw);
  const value = Array.isArray(given) ? given.map((each) => textOf(name, each)) : textOf(name, given);
  const earlier = fields[name];
  fields[name] = earlier === undefined ? value : [earlier, value].flat();
}

/** Node turns any value but `undefined` into text. */
function textOf(name: string, value: unknown): string {
  return outgoingValue(name, value === undefined ? value : String(value));
}

function parseLines(lines: string): Fields {
  return fieldsOf([...lines.matchAll(/^([^:\r\n]+): (.*)$/gm)].map(([, name, value]) => [name, value]));
}
