import { HttpError } from '../../stream/errors.js';
import type { Resource } from './resource.js';

const USUAL_METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'];

/** Runs the checks that can reject a request of any method. Returns the value of the `allow` header. */
export async function admit(resource: Resource): Promise<string> {
  const { method } = resource.req;
  if ((await resource.ask('serviceAvailable')) === false) throw new HttpError(503);
  const known = await resource.ask('knownMethods');
  if (known !== undefined && !withHead(known).includes(method)) throw new HttpError(501);
  if (await resource.ask('uriTooLong')) throw new HttpError(414);

  const allowed = withHead((await resource.ask('allowedMethods')) ?? ['GET', 'OPTIONS']);
  const allow = allowed.join(', ');
  if (!allowed.includes(method)) {
    throw known || USUAL_METHODS.includes(method)
      ? new HttpError(405, undefined, { headers: { allow } })
      : new HttpError(501);
  }
  if (await resource.ask('malformedRequest')) throw new HttpError(400);

  const authorized = (await resource.ask('isAuthorized')) ?? true;
  if (authorized !== true) {
    throw new HttpError(401, undefined, {
      headers: { 'www-authenticate': authorized ? authorized.challenge : undefined },
    });
  }
  if (await resource.ask('forbidden')) throw new HttpError(403);

  const limited = await resource.ask('rateLimited');
  if (limited) {
    const after = limited === true ? undefined : limited.retryAfter;
    const retry = typeof after === 'number' ? Math.ceil(after) : after?.toUTCString();
    throw new HttpError(429, undefined, { headers: { 'retry-after': retry } });
  }
  if ((await resource.ask('validContentHeaders')) === false) throw new HttpError(501);
  if ((await resource.ask('validEntityLength')) === false) throw new HttpError(413);
  return allow;
}

function withHead(methods: readonly string[]): string[] {
  return [...new Set(methods.flatMap((method) => (method === 'GET' ? ['GET', 'HEAD'] : method)))];
}
