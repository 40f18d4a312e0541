import { MemoryServer, type TestRequestInit, type TestSubject } from './test-server.js';

/** This much of a body is read before the test asks for it, so that a test which ignores the body leaves no server. */
const READ_AHEAD = 8 * 1024 * 1024;

/**
 * Sends one request to a server in memory, which stops once the response has arrived or its body has been cancelled.
 * @example
 * const response = await testFetch(routes, '/orders', { method: 'POST', body: '{}' });
 * assert.equal(response.status, 201);
 */
export async function testFetch(
  subject: TestSubject,
  input: string | URL | Request = '/',
  init?: TestRequestInit,
): Promise<Response> {
  const server = await new MemoryServer(subject).start();
  try {
    return readingAhead(await server.fetch(input, init));
  } finally {
    server.stopWhenIdle();
  }
}

function readingAhead(response: Response): Response {
  const { body, status, statusText, headers, url, type, redirected } = response;
  if (body === null) return response;
  const reader = body.getReader();
  const buffered = new ReadableStream<Uint8Array>(
    {
      async pull(controller) {
        const { done, value } = await reader.read();
        if (done) controller.close();
        else controller.enqueue(value);
      },
      cancel: (reason) => reader.cancel(reason),
    },
    new ByteLengthQueuingStrategy({ highWaterMark: READ_AHEAD }),
  );
  const copy = new Response(buffered, { status: Math.min(status, 599), statusText, headers });
  // The constructor cannot set these, nor a status above 599.
  for (const [name, value] of Object.entries({ status, url, type, redirected }))
    Object.defineProperty(copy, name, { value });
  return copy;
}
