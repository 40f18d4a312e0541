import { expect, test } from 'vitest';
import { onBothVersions } from '../../../../support/client.js';
import { gate } from '../../../../support/processes.js';

const statusOf = (read) => read.catch(({ status }) => status);
const MULTIPART = { 'content-type': 'multipart/form-data; boundary=B' };
const PART = '--B\r\ncontent-disposition: form-data; name=a\r\n\r\n';

async function firstPart(req) {
  return (await req.parts()[Symbol.asyncIterator]().next()).value;
}

async function streamed({ body }) {
  let text = '';
  for await (const piece of body) text += piece;
  return text;
}

onBothVersions(({ start }) => {
  const cases = [
    ['a body', (req) => req, {}, ['', '']],
    ['a part', firstPart, MULTIPART, [PART, '\r\n--B--']],
  ].flatMap((subject) =>
    [{ limit: 4 }, { timeout: 5 }].flatMap((options) =>
      [(it) => it.text(), streamed].map((again) => [
        subject[0],
        options,
        again.name || 'whole',
        again,
        ...subject.slice(1),
      ]),
    ),
  );

  test.each(cases)(
    'after a read of %s fails by %j, a %s read loses nothing',
    async (_, options, __, again, open, headers, [before, after]) => {
      const failed = gate();
      const client = await start(async (req) => {
        const subject = await open(req);
        failed.open(await statusOf(subject.bytes(options)));
        req.reply(200, await again(subject));
      });
      const exchange = client.open('POST /', headers);
      exchange.out.write(`${before}hello `);
      expect(await failed).toBe(options.limit ? 413 : 408);
      exchange.out.end(`world${after}`);
      expect((await exchange.response()).body).toBe('hello world');
    },
  );

  test('two reads at once each keep their own limit', async () => {
    const client = await start(async (req) =>
      req.replyJson(200, await Promise.all([statusOf(req.text({ limit: 4 })), req.text()])),
    );
    expect(await client.json('POST /', {}, 'hello')).toEqual([413, 'hello']);
  });

  test.each([(req) => req.readBody({ timeout: 5 }), (req) => req.json({ timeout: 5 })])(
    'a read that passes its timeout gives a 408: %#',
    async (read) => {
      const client = await start(read);
      expect((await client.open('POST /', { 'content-type': 'application/json' }).response()).status).toBe(408);
    },
  );

  test.each([
    ['continue: false', async (req) => req.readBody({ continue: false, period: 0 }), []],
    ['continue: false, read whole', async (req) => statusOf(req.bytes({ continue: false, timeout: 0 })), []],
    ['a read', async (req) => req.readBody({ period: 0 }), [100]],
    ['its own 100 and a read', async (req) => req.inform(100) ?? req.readBody({ period: 0 }), [100]],
    ['a read and its own 100', async (req) => req.readBody({ period: 0 }).then(() => req.inform(100)), [100]],
    ['its own 100 and a stream', async (req) => req.inform(100) ?? req.streamReply(200), [100]],
  ])('a client that expects to continue gets at most one 100 after %s', async (_, handle, expected) => {
    const client = await start((req) => handle(req).then(() => {}));
    const { informed } = await client.open('POST /', { expect: '100-continue' }).response();
    expect(informed.map(({ status }) => status)).toEqual(expected);
  });
});
