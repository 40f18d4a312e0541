// What keyed actors promise on real workers, whatever carries their messages. `envOf` gives the fixture's environment.
import { expect, test } from 'vitest';
import { eventually } from './processes.js';
import { listening, node } from './program.js';

const KEYS = Array.from({ length: 40 }, (_, index) => `key-${index}`);

export async function keyedService(env) {
  const program = await listening(node(['test/fixtures/keyed.js'], { env }));
  const ask = async (key, name) => (await fetch(`${program.url}/${key}/${name}`)).json();
  const holders = async () => new Set(await Promise.all(KEYS.map(async (key) => (await ask(key, 'where')).value)));
  return { ...program, ask, holders };
}

export function keyedContract(envOf) {
  async function start() {
    const service = await keyedService(await envOf());
    await eventually(async () => (await service.holders()).size).toBe(2);
    return service;
  }

  test('a rolling restart under load fails no call, and each key counts on from where it was', async () => {
    const { ask, child, output, printed, holders, exited } = await start();
    const before = await holders();
    child.stdin.write('roll\n');
    async function count(key) {
      const values = [];
      while (values.length < 100_000 && !output.stdout.includes('rolled')) values.push(await ask(key, 'add'));
      return values.map(({ value, error }) => error ?? value);
    }
    for (const values of await Promise.all(KEYS.map(count)))
      expect(values).toEqual(values.map((_, index) => index + 1));
    await printed(/rolled/);
    expect([...(await holders())].filter((osPid) => before.has(osPid))).toEqual([]);
    child.kill('SIGTERM');
    expect(await exited).toMatchObject({ code: 0, stderr: '' });
  });

  test('failures on another node keep their meaning, and the keys of a killed worker start again', async () => {
    const { ask } = await start();
    async function fromAfar(name) {
      for (let attempt = 0; attempt < 200; attempt++) {
        const { value: holder } = await ask('key-0', 'where');
        for (const { by, error } of await Promise.all([ask('key-0', name), ask('key-0', name)]))
          if (by !== holder) return error;
      }
    }
    expect((await fromAfar('decline')).slice(0, 2)).toEqual(['HttpError', 'HTTP_ERROR']);
    expect(await fromAfar('crash')).toEqual(['DeliveryError', 'OUTCOME_UNKNOWN', false]);
    expect(await fromAfar('private')).toEqual(['NodeError', 'REFUSED', false]);
    expect(await fromAfar('unsendable')).toEqual(['NodeError', 'UNENCODABLE', false]);
    const { value: doomed } = await ask('key-0', 'where');
    await ask('key-0', 'die').catch(() => {});
    await eventually(async () => (await ask('key-0', 'where').catch(() => ({}))).value ?? doomed).not.toBe(doomed);
    expect((await ask('key-0', 'add')).value).toBe(1);
  });
}
