import { expect, test } from 'vitest';
import { launch } from '../support/program.js';

test('on Deno, where a throw in a timer ends the program, an application warns of that at its start', async () => {
  const source = `
    import { spawn, startApplication } from './dist/bundle/index.js';
    await startApplication({ children: [] });
    await spawn((self) => setTimeout(() => { throw new Error('stray'); }) && self.receive()).exited;
    process.exit(0);`;
  const { code, stderr } = await launch('deno', ['eval', source], { env: { DENO_NO_UPDATE_CHECK: '1' } }).exited;
  expect([code, stderr]).toEqual([1, expect.stringMatching(/WARN Stray errors cannot all be contained: on Deno/)]);
});
