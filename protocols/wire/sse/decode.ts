/** A server-sent event, as a client gets it. */
export interface ReceivedEvent {
  /** Default: `message`. */
  readonly event: string;
  readonly data: string;
  /** The last id that the stream has given, in this event or an earlier one. */
  readonly id: string;
}

/** Reads an event stream (WHATWG HTML §9.2.6). The events depend on the bytes alone, never on how they were split. */
export class EventDecoder {
  /** The id of the last complete event. A client resumes from this id when it reconnects. */
  lastId: string;
  /** How long the server has asked a client to wait before it reconnects. */
  retry: number | undefined = undefined;
  /** Whether an event has exceeded the size limit. Nothing is read after that. */
  isOverLimit = false;
  readonly #utf8 = new TextDecoder();
  readonly #limit: number;
  #line = '';
  #endedInCr = false;
  #id: string;
  #event = '';
  #data = '';

  constructor(limit: number, lastId = '') {
    this.#limit = limit;
    this.lastId = lastId;
    this.#id = lastId;
  }

  *read(bytes: Uint8Array): Generator<ReceivedEvent> {
    const text = this.#utf8.decode(bytes, { stream: true });
    if (text === '' || this.isOverLimit) return;
    const lines = (this.#endedInCr && text[0] === '\n' ? text.slice(1) : text).split(/\r\n|\r|\n/);
    this.#endedInCr = text.endsWith('\r');
    for (const [index, piece] of lines.entries()) {
      this.#line += piece;
      this.isOverLimit = this.#line.length + this.#data.length > this.#limit;
      if (this.isOverLimit || index === lines.length - 1) return;
      const event = this.#onLine(this.#line);
      this.#line = '';
      if (event !== undefined) yield event;
    }
  }

  #onLine(line: string): ReceivedEvent | undefined {
    if (line === '') return this.#dispatch();
    const colon = line.includes(':') ? line.indexOf(':') : line.length;
    const field = line.slice(0, colon);
    const value = line.slice(line[colon + 1] === ' ' ? colon + 2 : colon + 1);
    if (field === 'data') this.#data += `${value}\n`;
    else if (field === 'event') this.#event = value;
    else if (field === 'id' && !value.includes('\0')) this.#id = value;
    else if (field === 'retry' && /^[0-9]+$/.test(value)) this.retry = Number(value);
    return undefined;
  }

  #dispatch(): ReceivedEvent | undefined {
    const [event, data] = [this.#event || 'message', this.#data];
    this.lastId = this.#id;
    this.#event = '';
    this.#data = '';
    return data === '' ? undefined : { event, data: data.slice(0, -1), id: this.#id };
  }
}
