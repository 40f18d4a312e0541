import type { Payload } from './fields.js';

/** Where a machine's bytes go. A string stands for its UTF-8. */
export interface Output {
  write(data: Payload): void;
}
