import fs, {
  chmodSync,
  mkdirSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { dirname, join } from 'node:path';
import { staticFiles } from 'remuda/server';
import { expect, onTestFinished, test, vi } from 'vitest';
import { httpClient } from '../../../../support/client.js';
import { tempFile } from '../../../../support/files.js';
import { eventually } from '../../../../support/processes.js';
import { serve } from '../../../../support/servers.js';

const GZIP = { 'accept-encoding': 'gzip' };

/** Puts `wrapper`, which is given the real function first, in the place of a function of `node:fs/promises`. */
function intercept(name, wrapper = (real, ...args) => real(...args)) {
  const real = fs.promises[name];
  const spy = vi.fn((...args) => wrapper(real, ...args));
  fs.promises[name] = spy;
  syncBuiltinESMExports();
  onTestFinished(() => {
    fs.promises[name] = real;
    syncBuiltinESMExports();
  });
  return spy;
}

/** Serves the link `current`, which points at the folder `one`. The clock stands still, a minute after they were made. */
async function site(options = {}, serverOptions = {}) {
  const base = dirname(tempFile('secret', 'SECRET'));
  const at = (name) => join(base, name);
  const files = {
    'one/d/a': 'old',
    'one/d/b': 'plain',
    'one/d/b.gz': 'zipped',
    'one/.env': 'SECRET',
    'two/d/a': 'two',
  };
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(at(name)), { recursive: true });
    writeFileSync(at(name), content);
    utimesSync(at(name), 1000, 1000);
  }
  symlinkSync('one', at('current'));
  // Wait for the file system's clock to tick, as it would have in that minute.
  const made = statSync(at('two/d/a')).ctimeMs;
  await eventually(() => writeFileSync(at('tick'), 'x') ?? statSync(at('tick')).ctimeMs).toBeGreaterThan(made);
  const now = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 60_000);
  onTestFinished(() => now.mockRestore());

  const where = options.file ? { file: at(options.file) } : { root: at('current') };
  const handler = staticFiles({ ...options, ...where });
  const processes = [];
  const server = await serve((req, self) => processes.push(self.pid) && handler(req, self), serverOptions);
  const client = httpClient(server, 'HTTP/2');
  async function get(name, headers = GZIP) {
    const { status, body } = await client.ask(`GET /${name}`, headers);
    return status < 300 ? body : status;
  }
  function link(target, name) {
    rmSync(at(name), { recursive: true, force: true });
    symlinkSync(target, at(name));
  }
  return { at, link, get, client, now, processes };
}

const CHANGES = [
  [
    'rewritten with its size and time kept',
    'new',
    ({ at }) => writeFileSync(at('one/d/a'), 'new') ?? utimesSync(at('one/d/a'), 1000, 1000),
  ],
  ['replaced', 'two', ({ at }) => renameSync(at('two/d/a'), at('one/d/a'))],
  ['removed', 404, ({ at }) => rmSync(at('one/d/a'))],
  ['turned into a link to its neighbour', 'plain', ({ link }) => link('b', 'one/d/a')],
  ['given a compressed sibling', 'sibling', ({ at }) => writeFileSync(at('one/d/a.gz'), 'sibling')],
  ['under a link that is repointed', 'two', ({ link }) => link('two', 'current')],
  ['under a link that is removed', 404, ({ at }) => rmSync(at('current'))],
];
const ESCAPES = [
  ['turned into a link out of the root', 404, ({ link }) => link('../../secret', 'one/d/a')],
  ['turned into a link to a dot file', 404, ({ link }) => link('../.env', 'one/d/a')],
  [
    'in a folder that is moved out and linked to',
    404,
    ({ at, link }) => renameSync(at('one/d'), at('out')) ?? link('../out', 'one/d'),
  ],
  [
    'in a folder that is hidden and linked to',
    404,
    ({ at, link }) => renameSync(at('one/d'), at('one/.d')) ?? link('.d', 'one/d'),
  ],
  ['in an old root that the new root links to', 404, ({ link }) => link('../one/d', 'two/d') ?? link('two', 'current')],
];

test.each([
  ...[...CHANGES, ...ESCAPES].map((row) => ['a folder', ...row, {}]),
  ...CHANGES.map((row) => ['one file', ...row, { file: 'current/d/a' }]),
])('serving %s, the next request sees that a cached file is %s', async (_mode, _change, expected, change, options) => {
  const served = await site(options);
  const open = intercept('open');
  expect([await served.get('d/a'), await served.get('d/a')]).toEqual(['old', 'old']);
  expect(open.mock.calls.filter(([path]) => path.endsWith('a'))).toHaveLength(1);
  change(served);
  expect(await served.get('d/a')).toBe(expected);
});

test('a cached sibling is no longer sent once it, or its original, has gone', async () => {
  const { at, get } = await site();
  expect(await get('d/b')).toBe('zipped');
  renameSync(at('one/d/b'), at('b'));
  expect(await get('d/b')).toBe(404);
  renameSync(at('b'), at('one/d/b'));
  rmSync(at('one/d/b.gz'));
  expect(await get('d/b')).toBe('plain');
});

test('a cached file that is made unreadable is a 403', async () => {
  const { at, get } = await site();
  // The superuser may open any file, so refuse as the system would for anyone else.
  const denied = Object.assign(new Error('denied'), { code: 'EACCES' });
  intercept('open', (real, path, flags) => (statSync(path).mode & 0o444 ? real(path, flags) : Promise.reject(denied)));
  expect(await get('d/a')).toBe('old');
  chmodSync(at('one/d/a'), 0);
  expect(await get('d/a')).toBe(403);
});

/** Makes every file seem to have been changed last at `time`. */
function freezeTimes(time) {
  const frozen = (stats) => Object.assign(stats, { ctimeMs: time, mtimeMs: 0 });
  intercept('stat', (real, path) => real(path).then(frozen));
  intercept('open', async (real, ...args) => {
    const handle = await real(...args);
    const stats = frozen(await handle.stat());
    return Object.assign(handle, { stat: async () => stats });
  });
}

test("a second change within one tick of the file system's clock is seen, even after the tick", async () => {
  const { at, get, now } = await site();
  freezeTimes(Date.now() - 1999);
  expect(await get('d/a')).toBe('old');
  writeFileSync(at('one/d/a'), 'new');
  now.mockReturnValue(Date.now() + 500);
  expect(await get('d/a')).toBe('new');
});

test.each([
  [true, 'old'],
  [false, 'new'],
])('with cache: %s, a change that stat hides gives "%s", and is seen within a second', async (cache, first) => {
  const { at, get, now } = await site({ cache });
  freezeTimes(0);
  await get('d/a');
  writeFileSync(at('one/d/a'), 'new');
  expect(await get('d/a')).toBe(first);
  now.mockReturnValue(Date.now() + 1000);
  expect(await get('d/a')).toBe('new');
});

test('a request neither joins a check that has begun, nor is held for good by one that is stuck', async () => {
  const { at, get } = await site();
  await get('d/a');
  let resume: () => void;
  intercept('stat', async (real, path) => {
    const stats = await real(path);
    if (resume === undefined)
      await new Promise((resolve) => {
        resume = resolve;
      });
    return stats;
  });
  const stuck = get('d/a');
  await eventually(() => resume).toBeDefined();
  writeFileSync(at('one/d/a'), 'new');
  expect(await get('d/a')).toBe('new');
  resume();
  expect(await stuck).toMatch(/^(old|new)$/);
});

test('requests that arrive together share their calls, and outlive the first of them', async () => {
  const { get, processes } = await site({ cache: false });
  const open = intercept('open', async (real, ...args) => {
    await eventually(() => processes).toHaveLength(20);
    processes[0].kill();
    return real(...args);
  });
  const [, ...rest] = await Promise.all(Array.from({ length: 20 }, () => get('d/a', {})));
  expect(rest).toEqual(Array(19).fill('old'));
  expect(open.mock.calls.length).toBeLessThan(20);
});

test.runIf(process.platform === 'linux')('a folder that is swapped just before the open leaks nothing', async () => {
  const { link, get } = await site();
  intercept('open', (real, ...args) => link('../two/d', 'one/d') ?? real(...args));
  expect(await get('d/a')).toBe(404);
});

test('other spellings of a path share its entry', async () => {
  const { link, get } = await site();
  link('.', 'one/here');
  const open = intercept('open');
  for (let depth = 0; depth < 5; depth++) expect(await get(`${'here/'.repeat(depth)}d//a`)).toBe('old');
  expect(open).toHaveBeenCalledTimes(1);
});

test.each([
  [256 * 1024, 1],
  [256 * 1024 + 1, 2],
])('for two requests, a file of %i bytes is opened %i times', async (size, times) => {
  const { at, get } = await site();
  const text = '0123456'.repeat(size).slice(0, size);
  writeFileSync(at('one/big'), text);
  const open = intercept('open');
  const part = await get('big', { range: 'bytes=5-200000' });
  expect([(await get('big')) === text, part === text.slice(5, 200_001)]).toEqual([true, true]);
  expect(open).toHaveBeenCalledTimes(times);
});

test('callbacks run for each request, and cannot change what the next one gets', async () => {
  let count = 0;
  const seen = [];
  function etag(_path, stats) {
    seen.push([stats.isFile(), stats.size, stats.mtime.getTime()]);
    stats.size = 1;
    stats.mtime.setTime(0);
    return `v${count}`;
  }
  function onResponse({ body }) {
    seen.push(String(body));
    body.fill('!');
  }
  const { client } = await site({ etag, cacheControl: () => `max-age=${++count}` }, { onResponse });
  const open = intercept('open');
  for (const n of [1, 2, 3]) {
    expect((await client.ask('GET /d/a')).headers).toMatchObject({ etag: `"v${n}"`, 'cache-control': `max-age=${n}` });
    expect(seen.splice(0)).toEqual([[true, 3, 1_000_000], 'old']);
  }
  expect(open).toHaveBeenCalledTimes(1);
});
