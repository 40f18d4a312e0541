import type { Payload } from './fields.js';

/** The destination of a machine's bytes. A string is written as UTF-8. */
export interface Output {
  write(data: Payload): void;
}
