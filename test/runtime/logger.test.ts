import { setLogger, spawn } from 'remuda';
import { expect, test, vi } from 'vitest';
import { script } from '../support/program.js';

test('no text in a report can forge a log line or drive the terminal', async () => {
  const { stderr } = await script(String.raw`
    spawn(() => { throw new Error('a\n2030-01-01T00:00:00.000Z INFO forged\r\x1b[2J%s'); }, { label: 'x\ny' });`)
    .exited;
  expect(stderr.match(/^\S.*/gm)).toHaveLength(1);
  expect(stderr).not.toMatch(/[\r\x1b]/);
  expect(stderr).toContain('forged\\u000d\\u001b[2J%s');
});

test('a logger that throws does not keep a process from ending', async () => {
  const fallback = vi.spyOn(console, 'error').mockImplementation(() => {});
  const fail = () => {
    throw new Error('disk full');
  };
  const previous = setLogger({ info: fail, warn: fail, error: fail });
  expect((await spawn(fail).exited).kind).toBe('error');
  setLogger(previous);
  expect(fallback).toHaveBeenCalledExactlyOnceWith('%s', expect.stringContaining('crashed'));
  fallback.mockRestore();
});
