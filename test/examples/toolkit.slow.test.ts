import { readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { onBothVersions } from '../support/client.js';
import { tempFile } from '../support/files.js';
import { eventually } from '../support/processes.js';
import { demo, listening, node } from '../support/program.js';

const example = (name, env = {}) => listening(node([`dist/examples/${name}.js`], { env }));
const JSON_TYPE = { 'content-type': 'application/json' };

onBothVersions(({ clientOf }) => {
  test('todos are made, read, changed under a condition, and deleted', async () => {
    const client = clientOf(await example('todos'));
    const { status, headers } = await client.ask('POST /todos', JSON_TYPE, '{"title":"Feed"}');
    expect([status, headers.location, headers['content-type']]).toEqual([201, '/todos/1', 'application/json']);
    expect((await client.ask('POST /todos', JSON_TYPE, '{"title":""}')).body).toContain('"title"');
    const condition = { ...JSON_TYPE, 'if-match': (await client.ask('GET /todos/1')).headers.etag };
    expect(await client.json('PATCH /todos/1', condition, '{"done":true}')).toMatchObject({
      title: 'Feed',
      done: true,
    });
    expect((await client.ask('PATCH /todos/1', condition, '{"done":false}')).status).toBe(412);
    expect([(await client.ask('DELETE /todos/1')).status, (await client.ask('GET /todos/1')).status]).toEqual([
      204, 404,
    ]);
    expect(await client.json('GET /todos')).toEqual([]);
  });

  test('an upload that is left halfway leaves no file behind, and no report', async () => {
    const folder = dirname(tempFile('unused'));
    const server = await example('upload', { UPLOAD_DIR: folder });
    const exchange = clientOf(server).open('POST /', { 'content-type': 'multipart/form-data; boundary=b' });
    exchange.out.write('--b\r\ncontent-disposition: form-data; name=files; filename=a\r\n\r\nhalf');
    await eventually(() => readdirSync(folder)).toHaveLength(1);
    exchange.leave();
    await eventually(() => readdirSync(folder)).toEqual([]);
    server.child.kill('SIGTERM');
    expect(await server.exited).toMatchObject({ code: 0, stderr: '' });
  });

  test('a long poll gets the next message, or nothing when its time is up', async () => {
    const server = await example('long-polling');
    const polled = clientOf(server).json('GET /messages');
    const other = clientOf(server);
    await other.ask('POST /messages', { 'content-type': 'application/x-www-form-urlencoded' }, 'text=hi');
    expect([await polled, await other.json('GET /messages?after=1&wait=1')]).toEqual([[{ id: 1, text: 'hi' }], []]);
  });

  test('the demo serves STATIC_DIR under /files/', async () => {
    const client = clientOf(await demo({ env: { STATIC_DIR: dirname(tempFile('a.txt', 'text')) } }));
    expect((await client.ask('GET /files/a.txt')).body).toBe('text');
  });
});
