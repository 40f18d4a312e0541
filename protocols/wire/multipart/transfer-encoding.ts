/** Undoes a part's `content-transfer-encoding`, a piece at a time. The result does not depend on how it was split. */
export interface TransferDecoder {
  /** Returns undefined if the input is not valid. `isLast` says that no more will come. */
  decode(piece: Buffer, isLast: boolean): Buffer | undefined;
}

/** The decoder for an encoding of RFC 2045 §6, or undefined if the encoding leaves the bytes as they are. */
export function transferDecoder(encoding: string): TransferDecoder | undefined {
  if (encoding === 'base64') return new Base64Decoder();
  return encoding === 'quoted-printable' ? new QuotedPrintableDecoder() : undefined;
}

class Base64Decoder implements TransferDecoder {
  /** The characters of an incomplete group of four. */
  #held = '';

  decode(piece: Buffer, isLast: boolean): Buffer | undefined {
    let text = this.#held + piece.toString('latin1').replace(/[ \t\r\n]/g, '');
    if (isLast) text = text.padEnd(Math.ceil(text.length / 4) * 4, '=');
    const whole = text.slice(0, text.length - (text.length % 4));
    this.#held = text.slice(whole.length);
    // Node stops at the first padding, but a client that encodes in chunks pads each of them.
    const runs = whole.split(/(?<==)(?!=)/);
    if (runs.some((run) => run.length % 4 !== 0 || !/^(?:[\w+/-]{2,}={0,2})?$/.test(run)) || /^=/.test(this.#held))
      return undefined;
    return Buffer.concat(runs.map((run) => Buffer.from(run, 'base64')));
  }
}

class QuotedPrintableDecoder implements TransferDecoder {
  /** The beginning of an escape or of a soft line break. */
  #held = '';

  decode(piece: Buffer, isLast: boolean): Buffer {
    const text = this.#held + piece.toString('latin1');
    this.#held = isLast ? '' : (/=[0-9A-Fa-f\r]?$/.exec(text.slice(-2))?.[0] ?? '');
    // RFC 2045 §6.7: an `=` that begins no escape is best kept as it is.
    const decoded = text
      .slice(0, text.length - this.#held.length)
      .replace(/=(?:([0-9A-Fa-f]{2})|\r?\n)/g, (_, hex) => (hex ? String.fromCharCode(Number.parseInt(hex, 16)) : ''));
    // A soft line break at the very end has lost its line break to the boundary.
    return Buffer.from(isLast && text === '=' ? '' : decoded, 'latin1');
  }
}
