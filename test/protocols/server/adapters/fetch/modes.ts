import { fetchHandler } from 'remuda/server';
import { afterEach, beforeEach, describe } from 'vitest';
import { onBothVersions } from '../../../../support/client.js';

/** Makes `Response` the light class during each test. Other files share this worker, so Node's is then put back. */
export function withLightResponse() {
  const original = Response;
  beforeEach(() => void fetchHandler(() => new Response(), { lightweight: true }));
  afterEach(() => void Object.defineProperty(globalThis, 'Response', { value: original }));
}

/** Defines tests for both versions of HTTP, with and without `lightweight`. */
export function inBothModes(define) {
  describe('by default', () => onBothVersions(define));
  describe('lightweight', () => {
    withLightResponse();
    onBothVersions(define);
  });
}
