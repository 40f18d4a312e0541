// The defaults that the manual and the doc comments state are those of the schemas, and the manual states each once.

import { basename } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { beforeAll, expect, test } from 'vitest';
import { commentedDefaults, literalOf, tabledDefaults } from '../support/defaults.js';
import { pages } from '../support/manual.js';
import { defaultOf, fieldOf, optionSchemas } from '../support/schemas.js';
import { sources } from '../support/sources.js';

const SERVER = 'server/options';
const CLIENT = 'client/connection/open';

/** The source files whose schemas a page describes, or one section of it. The first that has an option counts. */
const SCHEMAS = {
  limits: [SERVER],
  'limits: The client': [CLIENT],
  client: [CLIENT],
  'client-content': ['content/decompress', 'content/event-source'],
  'client-pools': ['client/pool/options'],
  'client-requests': ['client/stream/request'],
  'client-websocket': ['websocket/handshake'],
  tunnels: ['dial/proxy-options'],
  browsers: ['event-feed'],
  'durable-actors': ['durable/settings'],
  postgres: ['postgres-store'],
  sqlite: ['sqlite-store'],
  listeners: ['listener/listener', 'listener/alarms'],
  tls: ['tls/options'],
  cluster: ['cluster/cluster'],
  deployment: ['handlers/health'],
  draining: ['drainable'],
  'keyed-actors': ['keyed-actors'],
  nats: ['nats/node'],
  nodes: ['cluster/node'],
  observer: ['observer/observer'],
  overload: ['load-shedder'],
  telemetry: ['prometheus', 'http-attributes'],
  applications: ['application/application'],
  databases: ['shared-resource'],
  processes: ['map-tasks'],
  'state-machines': ['state-machine/definition'],
  supervision: ['supervisor/worker', 'supervisor/supervisor', 'dynamic-supervisor', 'supervisor/backoff'],
  'worker-pools': ['worker-pool'],
  'built-in-handlers': ['built-in/compress', 'built-in/decompress', 'access-log'],
  cookies: ['response/presets'],
  'cookies: Signed cookies': ['signed-cookie'],
  cors: ['cors-options'],
  handlers: [SERVER],
  http2: [SERVER],
  proxies: ['trusted-proxies'],
  'request-ids': ['request-id'],
  requests: ['request/body/options'],
  responses: ['reply-file'],
  'slow-clients': ['websocket/definition', 'handlers/backlog'],
  'static-files': ['static-files'],
  websocket: ['websocket/definition'],
};

/** The rows that cannot be compared with a schema. */
const UNCHECKED_ROWS = [
  // The default depends on the machine or on the program.
  'cluster: module',
  'cluster: workers',
  'cluster: execArgv',
  'telemetry: knownMethods',
  'worker-pools: threads',
  // The cell describes the value.
  'telemetry: buckets',
  // The schema leaves the option out, and the code that uses it supplies the default.
  'cookies: path',
  'cookies: httpOnly',
  'cookies: partitioned',
  'requests: charset',
  'static-files: cacheControl',
  'static-files: charset',
  'keyed-actors: idleTimeout',
  'supervision: restart',
  'supervision: significant',
  'supervision: autoShutdown',
];

/** Keyed actors and durable actors share the schemas of these options, and each has a table of its own. */
const TABLED_TWICE = ['keyed-actors: stopTimeout', 'keyed-actors: accept'];

/** The doc comments whose default is supplied by the code that uses the option, and not by a schema. */
const UNCHECKED_COMMENTS = [
  'protocols/server/handlers/rest/definition.ts: allowMissingPost',
  'runtime/distribution/keyed/types.ts: idleTimeout',
  'runtime/testing/probe.ts: timeout',
];

let schemas = [];
beforeAll(async () => {
  schemas = await optionSchemas();
});

const isEmpty = (value) => value === '' || (typeof value === 'object' && Object.keys(value).length === 0);

/** Whether a default could be written as a literal. The others are absent, unlimited, empty, or not data. */
function isLiteral(value) {
  if (value === undefined || value === Infinity || typeof value === 'function' || isEmpty(value)) return false;
  return typeof value !== 'object' || Object.values(value).every((part) => /string|number/.test(typeof part));
}

function agrees(text, field) {
  const [actual, stated] = [defaultOf(field), literalOf(text)];
  // A bare word in backticks is a string only where the default is one. Elsewhere it names something, as `tcp` does.
  if (typeof actual === 'string' && text === `\`${actual}\``) return true;
  if (stated === undefined) return !isLiteral(actual);
  // `compress: false` is not the schema's default, but it parses to the same thing as no option at all.
  return isDeepStrictEqual(stated, actual) || isDeepStrictEqual(field.safeParse(stated), field.safeParse(undefined));
}

function fieldFor(key, { name, parent }) {
  const shapes = (SCHEMAS[key] ?? []).flatMap((file) => schemas.filter((one) => one.file.endsWith(`/${file}.ts`)));
  const names = parent ? [`${parent}.${name}`, name] : [name];
  return names.flatMap((one) => shapes.map(({ shape }) => fieldOf(shape, one))).find(Boolean);
}

function faultsInTables(all, unchecked = []) {
  const rows = all.flatMap(({ path, text }) =>
    tabledDefaults(text).map((row) => ({ ...row, page: basename(path, '.md') })),
  );
  const [faults, stated, links] = [[], [], []];
  for (const row of rows) {
    const label = `${row.page}: ${row.name}`;
    const section = `${row.page}: ${row.heading}`;
    // A row that has a column "Of" belongs to the pages which that column links to.
    for (const key of row.of ?? [section in SCHEMAS ? section : row.page]) {
      const field = fieldFor(key, row);
      const isSame = (other) => other.field === field && other.name === row.name;
      if (field === undefined) faults.push(`${label} matches no schema; is its page in SCHEMAS?`);
      else if (row.text.includes('](')) links.push({ label, isSame, field });
      else if (/^(Required)?$/.test(row.text) && !isLiteral(defaultOf(field))) continue;
      else {
        const earlier = stated.find((other) => isSame(other) && other.row !== row);
        if (!TABLED_TWICE.includes(label)) {
          if (earlier) faults.push(`${label} is also tabled in ${earlier.row.page}`);
          stated.push({ field, name: row.name, row });
        }
        if (!agrees(row.text, field) && !unchecked.includes(label)) {
          faults.push(`${label} says "${row.text}", but the schema has ${JSON.stringify(defaultOf(field))}`);
        }
      }
    }
  }
  for (const { label, isSame, field } of links) {
    if (isLiteral(defaultOf(field)) && !stated.some(isSame))
      faults.push(`${label} links to a default that no table has`);
  }
  const unused = unchecked.filter((label) => !rows.some((row) => label === `${row.page}: ${row.name}`));
  return [...faults, ...unused.map((label) => `${label} is not in any table`)];
}

/** The fields that a property may stand for: those of the schemas that share most of its siblings, and are nearest. */
function fieldsFor(path, { name, siblings }) {
  const nearness = (file) => `${file}/`.split('/').findIndex((part, index) => part !== path.split('/')[index]);
  const score = ({ file, shape }) => siblings.filter((key) => Object.hasOwn(shape, key)).length * 10 + nearness(file);
  const candidates = schemas.filter(({ shape }) => Object.hasOwn(shape, name));
  const best = Math.max(...candidates.map(score));
  return candidates.filter((schema) => score(schema) === best).map(({ shape }) => shape[name]);
}

/** Each doc comment whose literal default no schema bears out, as `file: property`. */
function unconfirmedComments(all) {
  return all.flatMap(({ path, text }) =>
    commentedDefaults(text).flatMap((property) => {
      const fields = fieldsFor(path, property);
      const isWord = /^`[^`]+`$/.test(property.text) && fields.some((field) => typeof defaultOf(field) === 'string');
      if (!isWord && literalOf(property.text) === undefined) return [];
      return fields.some((field) => agrees(property.text, field)) ? [] : `${path}: ${property.name}`;
    }),
  );
}

test("each default in the manual's tables is the schema's, and is tabled once", () => {
  expect(pages.flatMap(({ text }) => tabledDefaults(text)).length).toBeGreaterThan(200);
  expect(faultsInTables(pages, UNCHECKED_ROWS)).toEqual([]);
});

test("each literal default in a doc comment is the schema's", () => {
  expect(sources.flatMap(({ text }) => commentedDefaults(text)).length).toBeGreaterThan(200);
  expect(unconfirmedComments(sources).sort()).toEqual(UNCHECKED_COMMENTS.toSorted());
});

test.each([
  ['a wrong number', '| `maxHeaders` | 101 |', 'says "101", but the schema has 100'],
  ['a wrong unit', '| `maxSendQueue` | 64 KiB |', 'says "64 KiB"'],
  ['words in place of a value', '| `maxHeaders` | None |', 'says "None"'],
  ['a missing value', '| `maxHeaders` | |', 'says ""'],
  ['a value where there is no default', '| `maxBodySize` | 8 MiB |', 'says "8 MiB"'],
  ['an unknown option', '| `maxHeadres` | 100 |', 'matches no schema'],
  ['a default that is tabled twice', '| `maxHeaders` | 100 |\n| `maxHeaders` | 100 |', 'is also tabled in limits'],
  ['a link to nothing', '| `maxHeaders` | See [limits](limits.md) |', 'links to a default that no table has'],
])('the check of tables finds %s', (_, rows, fault) => {
  const text = `# Limits\n\n| Option | Default |\n|---|---|\n${rows}\n`;
  expect(faultsInTables([{ path: 'limits.md', text }])).toEqual([expect.stringContaining(fault)]);
});

test('the check of doc comments finds a wrong default', () => {
  const path = 'runtime/supervisor/backoff.ts';
  const text = sources.find((source) => source.path === path).text.replace('Default: 100.', 'Default: 200.');
  expect(unconfirmedComments([{ path, text }])).toEqual([`${path}: initial`]);
});
