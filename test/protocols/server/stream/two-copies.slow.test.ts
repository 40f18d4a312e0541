import { HttpError, problemDetails, ValidationError } from 'remuda/server';
import { expect, test } from 'vitest';
// Tests get the package's source by its name, so the build is a second copy.
import { HttpError as OtherHttpError } from '../../../../dist/protocols/server/stream/errors.js';
import { ValidationError as OtherValidationError } from '../../../../dist/protocols/server/stream/validation-error.js';
import { Encoder, revive } from '../../../../runtime/distribution/terms.js';
import { httpClient } from '../../../support/client.js';
import { takeLogs } from '../../../support/logs.js';
import { serve } from '../../../support/servers.js';

class Missing extends OtherHttpError {}
class Taken extends HttpError {}

const invalid = new OtherValidationError('It', [{ path: ['a'], message: 'No' }]);

test('instanceof holds across copies, and a subclass matches only its own instances', () => {
  takeLogs();
  expect(OtherHttpError).not.toBe(HttpError);
  const classesOf = (error) => [HttpError, OtherHttpError, ValidationError, Taken].map((type) => error instanceof type);
  expect(classesOf(new Missing(404))).toEqual([true, true, false, false]);
  expect(classesOf(new Taken(409))).toEqual([true, true, false, true]);
  expect(classesOf(invalid)).toEqual([true, true, true, false]);
  expect([null, 'text', new Error()].flatMap(classesOf)).not.toContain(true);
});

test("a server answers with the other copy's errors", async () => {
  const routes = {
    '/missing': () => Promise.reject(new Missing(404, 'No order')),
    '/invalid': () => Promise.reject(invalid),
  };
  const client = httpClient(await serve(routes, { streamHandlers: [problemDetails()] }));
  expect(await client.json('GET /missing')).toMatchObject({ status: 404, detail: 'No order' });
  expect(await client.json('GET /invalid')).toMatchObject({ status: 400, errors: [{ field: 'a' }] });
});

test('instanceof holds for an HttpError that has come from another node, but not for its subclass', () => {
  const arrived = (error) => revive(JSON.parse(new Encoder(undefined, 1e6).encode(error)), undefined);
  const errors = [new Taken(409), new Error('other')].map(arrived);
  expect(errors.map((error) => [error instanceof HttpError, error instanceof Taken])).toEqual([
    [true, false],
    [false, false],
  ]);
});
