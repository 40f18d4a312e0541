import { WireError } from '../wire-error.js';

/** One server-sent event (WHATWG HTML §9.2). */
export interface ServerSentEvent {
  /** May hold line breaks, which the client sees as `\n`. */
  data?: string;
  /** The type that `addEventListener` selects. The client's default is `message`. */
  event?: string;
  /** What the client sends back as `last-event-id` when it reconnects. */
  id?: string | number;
  /** How long the client waits before it reconnects, in milliseconds. */
  retry?: number;
  /** Ignored by the client, and useful as a heartbeat. */
  comment?: string;
}

const FIELDS = new Set(['data', 'event', 'id', 'retry', 'comment']);

/** Encodes an event. A line break in a value can never end the event early or inject another field. */
export function encodeEvent(event: ServerSentEvent): string {
  if (typeof event !== 'object' || event === null) throw invalid("An event is an object, such as { data: 'hello' }");
  for (const key of Object.keys(event)) {
    if (!FIELDS.has(key)) throw invalid(`An event has no field "${key}"; its fields are ${[...FIELDS].join(', ')}`);
  }
  let text = '';
  if (event.comment !== undefined) text += manyLines('comment', ':', event.comment);
  if (event.event !== undefined) text += oneLine('event', event.event);
  if (event.id !== undefined) text += oneLine('id', event.id);
  if (event.retry !== undefined) {
    if (!Number.isSafeInteger(event.retry) || event.retry < 0) throw invalid("An event's retry is whole milliseconds");
    text += `retry: ${event.retry}\n`;
  }
  if (event.data !== undefined) text += manyLines('data', 'data:', event.data);
  return `${text}\n`;
}

function oneLine(field: string, value: string | number): string {
  if (/[\r\n\0]/.test(String(value))) throw invalid(`An event's ${field} cannot hold CR, LF or NUL`);
  return `${field}: ${value}\n`;
}

function manyLines(field: string, prefix: string, value: string): string {
  if (typeof value !== 'string') throw invalid(`An event's ${field} must be a string; use JSON.stringify for the rest`);
  return `${prefix} ${value.replace(/\r\n|\r|\n/g, `\n${prefix} `)}\n`;
}

function invalid(message: string): WireError {
  return new WireError('INVALID_EVENT', message);
}
