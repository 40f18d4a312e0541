import { rest } from 'remuda/server';
import { expect, test } from 'vitest';
import { onBothVersions } from '../../../../support/client.js';
import { takeLogs } from '../../../../support/logs.js';
import { eventually, gate } from '../../../../support/processes.js';

const ALL = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'];
const MODIFIED = new Date('2020-01-02T03:04:05.678Z');
const [BEFORE, AT] = ['Thu, 02 Jan 2020 03:04:04 GMT', 'Thu, 02 Jan 2020 03:04:05 GMT'];
const BASE = {
  allowedMethods: ALL,
  contentTypesProvided: { 'text/plain': () => '0123456789' },
  contentTypesAccepted: { '*': () => {} },
  deleteResource() {},
};
const MISSING = { resourceExists: false };

onBothVersions(({ start }) => {
  const answer = async (definition, method = 'GET', headers = {}, body?) =>
    (await start(rest({ ...BASE, ...definition }))).ask(`${method} /`, headers, body);

  test('a resource with no answers of its own has defaults for all', async () => {
    const client = await start(rest({}));
    const statuses = [];
    for (const method of ['GET', 'HEAD', 'OPTIONS', 'POST', 'LOCK'])
      statuses.push((await client.ask(`${method} /`)).status);
    expect([statuses, (await client.ask('OPTIONS /')).headers.allow]).toEqual([
      [204, 204, 200, 405, 501],
      'GET, HEAD, OPTIONS',
    ]);
  });

  test.each([
    ['GET', { serviceAvailable: false }, 503],
    ['PUT', { knownMethods: ['GET'] }, 501],
    ['LOCK', { knownMethods: ['LOCK'] }, 405],
    ['LOCK', { allowedMethods: () => ['LOCK'] }, 200],
    ['GET', { uriTooLong: true }, 414],
    ['PUT', { allowedMethods: ['GET'] }, 405, { allow: 'GET, HEAD' }],
    ['GET', { malformedRequest: async () => true }, 400],
    ['GET', { isAuthorized: () => ({ challenge: 'Basic' }) }, 401, { 'www-authenticate': 'Basic' }],
    ['GET', { isAuthorized: () => undefined }, 401],
    ['GET', { forbidden: true }, 403],
    ['GET', { rateLimited: { retryAfter: 1.5 } }, 429, { 'retry-after': '2' }],
    ['GET', { rateLimited: { retryAfter: MODIFIED } }, 429, { 'retry-after': AT }],
    ['PUT', { validContentHeaders: false }, 501],
    ['PUT', { validEntityLength: false }, 413],
    ['OPTIONS', { options: (_, req) => req.setRespHeader('a', 'b') }, 200, { a: 'b' }],
    ['GET', { contentTypesProvided: {} }, 406],
    [
      'GET',
      { variances: ['Cookie'], expires: MODIFIED, rangesProvided: {} },
      200,
      { vary: 'cookie', expires: AT, 'accept-ranges': 'none' },
    ],
    ['GET', { multipleChoices: true }, 300],
    ['GET', { generateEtag: 'a "b' }, 200, { etag: '"a%20%22b"' }],
    ['GET', { charsetsProvided: ['iso-8859-1'], contentTypesProvided: { 'text/html': () => '€' } }, 406],
    ['GET', MISSING, 404],
    ['DELETE', MISSING, 404],
    ['PATCH', MISSING, 404],
    ['GET', { ...MISSING, previouslyExisted: true }, 410],
    ['GET', { ...MISSING, movedPermanently: '/é' }, 301, { location: '/%C3%A9' }],
    ['GET', { ...MISSING, previouslyExisted: true, movedTemporarily: () => '/b' }, 307, { location: '/b' }],
    ['GET', { ...MISSING, previouslyExisted: false, movedPermanently: '/b' }, 404],
    ['PUT', { ...MISSING, movedPermanently: '/b' }, 301],
    ['PUT', MISSING, 201],
    ['PUT', {}, 204],
    ['PUT', { isConflict: true }, 409],
    ['POST', { ...MISSING, isConflict: true }, 204],
    ['POST', { ...MISSING, allowMissingPost: false }, 404],
    ['POST', { contentTypesAccepted: { '*': () => ({ created: '/1' }) } }, 201, { location: '/1' }],
    ['POST', { contentTypesAccepted: { '*': () => ({ seeOther: '/1' }) } }, 303, { location: '/1' }],
    ['POST', { contentTypesAccepted: { '*': () => false } }, 400],
    ['PATCH', { contentTypesAccepted: { '*': (_, req) => req.setRespBody('new') } }, 200, { 'content-length': '3' }],
    ['POST', { contentTypesAccepted: undefined }, 415],
    ['DELETE', {}, 204],
    ['DELETE', { deleteCompleted: false }, 202],
    ['DELETE', { deleteResource: () => false }, 500],
    ['GET', { forbidden: (_, req) => req.reply(418), resourceExists: () => expect.fail() }, 418],
    ['GET', { init: (req) => req.reply(418), serviceAvailable: () => expect.fail() }, 418],
  ])('%s with %o gives %i', async (method, definition, status, headers = {}) => {
    expect(await answer(definition, method)).toMatchObject({ status, headers });
  });

  test("the questions are asked in Cowboy's order, each once, with the state", async () => {
    const asked = [];
    const answers = {
      serviceAvailable: true,
      knownMethods: ALL,
      uriTooLong: false,
      allowedMethods: ALL,
      malformedRequest: false,
      isAuthorized: true,
      forbidden: false,
      rateLimited: false,
      validContentHeaders: true,
      validEntityLength: true,
      contentTypesProvided: BASE.contentTypesProvided,
      languagesProvided: ['en'],
      charsetsProvided: ['utf-8'],
      rangesProvided: {},
      variances: [],
      resourceExists: true,
      generateEtag: 'a',
      lastModified: MODIFIED,
      expires: MODIFIED,
      multipleChoices: false,
      terminate: undefined,
    };
    const noting = Object.entries(answers).map(([name, value]) => [name, (state) => state.push(name) && value]);
    await answer({ init: () => asked, ...Object.fromEntries(noting) });
    await eventually(() => asked).toEqual(Object.keys(answers));
  });

  const negotiable = {
    contentTypesProvided: {
      'application/json': (_, { language }) => ({ language }),
      'text/html': (_, { mediaType, language, charset }) => `é ${mediaType} ${language} ${charset}`,
    },
    languagesProvided: ['en-GB', 'fr'],
    charsetsProvided: ['utf-8', 'iso-8859-1'],
  };

  test.each([
    [{}, 'application/json', '{"language":"en-GB"}'],
    [
      { accept: 'text/html, image/gif, *; q=.2, */*; q=.2', 'accept-language': 'de, fr-CA;q=0.8' },
      'text/html; charset=utf-8',
      '\xc3\xa9 text/html fr utf-8',
    ],
    [
      { accept: '*/*, application/json;q=0', 'accept-language': 'en', 'accept-charset': 'ISO-8859-1' },
      'text/html; charset=iso-8859-1',
      'é text/html en-GB iso-8859-1',
    ],
  ])('negotiation of %o', async (headers, type, body) => {
    const response = await answer(negotiable, 'GET', headers);
    expect([response.headers['content-type'], response.bytes.toString('latin1')]).toEqual([type, body]);
    expect(response.headers.vary).toContain('accept, accept-language');
  });

  test.each(['accept', 'accept-language', 'accept-charset'])(
    'an %s that nothing meets is named in a 406',
    async (name) => {
      const response = await answer(negotiable, 'GET', {
        accept: 'text/html',
        [name]: name === 'accept' ? 'a/b' : 'xx',
      });
      expect(response).toMatchObject({ status: 406, body: expect.stringContaining(`"${name}"`) });
    },
  );

  test.each([
    ['application/json; charset=utf-8', 'json'],
    ['text/csv; header=present', 'headed'],
    ['text/csv', 'text'],
    ['image/png', 415],
    [undefined, 415],
  ])('a body of %s goes to %s', async (type, expected) => {
    const named = (name) => (_, req) => req.reply(200, name);
    const contentTypesAccepted = {
      'text/*': named('text'),
      'application/json': named('json'),
      'text/csv; header=present': named('headed'),
    };
    const { status, body } = await answer({ contentTypesAccepted }, 'POST', type && { 'content-type': type }, 'x');
    expect(status === 200 ? body : status).toBe(expected);
  });

  const versioned = { generateEtag: 'v1', lastModified: MODIFIED, rangesProvided: { bytes: 'auto' } };

  test.each([
    ['GET', { 'if-none-match': '"v0", W/"v1"' }, 304],
    ['GET', { 'if-none-match': '"v0"', 'if-modified-since': AT }, 200],
    ['GET', { 'if-none-match': 'unquoted' }, 200],
    ['HEAD', { 'if-modified-since': AT }, 304],
    ['GET', { 'if-modified-since': BEFORE }, 200],
    ['GET', { 'if-modified-since': 'Fri, 01 Jan 2100 00:00:00 GMT' }, 200],
    ['GET', { 'if-modified-since': 'yesterday' }, 200],
    ['PUT', { 'if-modified-since': AT }, 204],
    ['PUT', { 'if-none-match': '*' }, 412],
    ['PUT', { 'if-match': '"v1"', 'if-unmodified-since': BEFORE }, 204],
    ['PUT', { 'if-match': 'W/"v1"' }, 412],
    ['PUT', { 'if-match': 'v1' }, 204],
    ['PUT', { 'if-match': '"v1' }, 400],
    ['DELETE', { 'if-match': '"v0"' }, 412],
    ['DELETE', { 'if-unmodified-since': BEFORE }, 412],
    ['DELETE', { 'if-unmodified-since': AT }, 204],
    ['GET', { range: 'bytes=1-2', 'if-range': '"v1"' }, 206],
    ['GET', { range: 'bytes=1-2', 'if-range': AT }, 206],
    ['GET', { range: 'bytes=1-2', 'if-range': BEFORE }, 200],
    ['GET', { range: 'bytes=1-2', 'if-range': 'W/"v1"' }, 200],
    ['GET', { range: 'bytes=10-' }, 416],
    ['GET', { range: 'constructor=1-2' }, 200],
  ])('RFC 9110 §13: %s with %o gives %i', async (method, headers, status) => {
    expect((await answer(versioned, method, headers)).status).toBe(status);
  });

  test('conditions on a resource that is missing', async () => {
    expect((await answer(MISSING, 'PUT', { 'if-match': '*' })).status).toBe(412);
    expect((await answer(MISSING, 'PUT', { 'if-none-match': '*' })).status).toBe(201);
  });

  test('a unit of our own gives its ranges, or says how many there are', async () => {
    const items = {
      contentTypesProvided: { 'application/json': () => [] },
      rangeSatisfiable: (_, { range }) => range.ranges[0].from < 3 || { total: 3 },
      rangesProvided: {
        items: (_, { range }) => range.ranges.map(({ from, to }) => ({ from, to, total: 3, body: [from, to] })),
      },
    };
    expect(await answer(items, 'GET', { range: 'items=0-1' })).toMatchObject({
      status: 206,
      body: '[0,1]',
      headers: { 'content-range': 'items 0-1/3', 'content-type': 'application/json', 'accept-ranges': 'items' },
    });
    expect(await answer(items, 'GET', { range: 'items=3-4' })).toMatchObject({
      status: 416,
      headers: { 'content-range': 'items */3' },
    });
  });

  test.each([
    [{ isAuthorized: () => 'admin' }, 'isAuthorized cannot be answered with'],
    [{ contentTypesProvided: { 'text/html': () => ({}) } }, 'must return its body'],
    [{ generateEtag: '"a b"' }, 'not an entity tag'],
    [{ charsetsProvided: ['koi8-r'], contentTypesProvided: { 'text/html': () => '€' } }, 'return it as bytes'],
  ])('a wrong answer is a crash that names it, and terminate hears of it: %#', async (definition, message) => {
    const ended = gate();
    expect((await answer({ ...definition, terminate: (_, reason) => ended.open(reason.kind) })).status).toBe(500);
    expect([await ended, takeLogs()[0].err.message]).toEqual(['error', expect.stringContaining(message)]);
  });
});

test.each([
  [{ resourceExist: true }, 'unknown option "resourceExist"'],
  [{ deleteResource() {} }, 'give allowedMethods'],
])('a definition that is at fault is refused: %#', (definition, message) => {
  expect(() => rest(definition)).toThrow(message);
});
