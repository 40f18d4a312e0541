import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { page } from '../support/manual.js';
import { ROOT } from '../support/program.js';

const source = ['runtime', 'transports', 'protocols', 'operations']
  .flatMap((layer) =>
    readdirSync(join(ROOT, layer), { recursive: true })
      .filter((path) => path.endsWith('.ts'))
      .map((path) => readFileSync(join(ROOT, layer, path), 'utf8')),
  )
  .join('\n');

const captures = (text, pattern) => Array.from(text.matchAll(pattern), ([, capture]) => capture);

/** The codes of a class are the type argument of its base, or the type of its own field. The client's are a table's keys. */
function codesOf(name) {
  if (name === 'ClientError') return captures(/^const KINDS = \{$(.*?)^\}/ms.exec(source)[1], /^ +(\w+):/gm);
  const declaration = new RegExp(`class ${name} extends (?:RemudaError<([^>]*)>|Error \\{\\s+readonly code:([^;]*);)`);
  const [, argument, field] = declaration.exec(source) ?? [];
  return captures(argument ?? field ?? '', /'(\w+)'/g);
}

const classes = captures(source, /^export class (\w+Error)\b/gm);

test('the codes of every error class are found in the source', () => {
  expect(classes.filter((name) => codesOf(name).length === 0).sort()).toEqual(['RemudaError', 'ValidationError']);
});

test('each code has one heading or row on the page of errors, with its class', () => {
  const entries = page('errors').matchAll(/^(?:###|\|) `([A-Z_]+)`\W+`(\w+)`/gm);
  const declared = classes
    .filter((name) => name !== 'ClientError')
    .flatMap((name) => codesOf(name).map((code) => `${name} ${code}`));
  expect(Array.from(entries, ([, code, name]) => `${name} ${code}`).sort()).toEqual(declared.sort());
});

test("each of the client's codes is on the client's page", () => {
  const text = page('client-errors');
  expect(codesOf('ClientError').filter((code) => !text.includes(`\`${code}\``))).toEqual([]);
});

test('the page of errors mentions no code that does not exist', () => {
  const codes = classes.flatMap(codesOf);
  const mentioned = captures(page('errors'), /[`']([A-Z][A-Z_]+)[`']/g);
  expect(mentioned.filter((code) => !codes.includes(code))).toEqual([]);
});
