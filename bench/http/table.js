import { readFileSync } from 'node:fs';
import { selfSigned } from '../certificate.js';
import { need } from '../programs.js';
import { describeRatio, interleave, mapSamples, median } from '../rounds.js';
import { fixedRate, h2load, idle, ORDERS, transfer, wrk } from './loads.js';
import { loadFresh, race } from './race.js';
import { BUN, DENO, printVersions } from './runtimes.js';

const REMUDA = { name: 'Remuda', file: 'remuda.js' };
const UNCONTAINED = { name: 'Remuda, containment off', file: 'remuda.js', args: ['--no-containment'] };
const HTTP = { name: 'node:http', file: 'node-http.js' };
const HTTP2 = { name: 'node:http2', file: 'node-http2.js' };
const FASTIFY = { name: 'Fastify', file: 'fastify.js' };
const EXPRESS = { name: 'Express on node:http', file: 'express.js' };
const HOSTED_EXPRESS = { ...REMUDA, file: 'express.js', args: ['--remuda'] };
const HONO = { name: '@hono/node-server', file: 'hono.js' };
const HOSTED_HONO = [
  { ...REMUDA, file: 'hono.js', args: ['--remuda'] },
  { name: 'Remuda, lightweight', file: 'hono.js', args: ['--remuda', '--lightweight'] },
];
const RAW = { name: 'node:net, canned bytes', file: 'raw-net.js' };
const RUNTIMES = [
  { name: 'Bun.serve', file: 'bun.js', runtime: BUN },
  { name: 'Deno.serve', file: 'deno.js', runtime: DENO },
];

/** Each of `ours` is compared with each of `peers`. Any other field overrides a setting of `race`. */
function worksFor(against) {
  const other = against === undefined ? [] : [{ name: against, url: against.replace(/\/$/, '') }];
  const pem = selfSigned();
  const transfers = [
    ['HTTP/1.1', HTTP, '--http1.1'],
    ['HTTP/1.1 over TLS', HTTP, '--http1.1', pem],
    ['HTTP/2 over TLS', HTTP2, '--http2', pem],
  ].flatMap(([version, peer, flag, pem]) =>
    ['up', 'down'].map((direction) => ({
      title: `1 GiB ${direction}, ${version}: MiB/s`,
      ours: [{ ...REMUDA, pem }],
      peers: [{ ...peer, pem }],
      load: (server) => transfer(server, direction, flag),
      turns: 2,
    })),
  );
  return [
    {
      title: 'HTTP/1.1, 64 connections',
      ours: [REMUDA, UNCONTAINED],
      peers: [HTTP, FASTIFY, RAW, ...RUNTIMES, ...other],
      load: wrk,
    },
    {
      title: 'A handler that calls an actor',
      ours: [{ ...REMUDA, file: 'counter.js', args: ['--remuda'] }],
      peers: [{ name: 'node:http, a plain function', file: 'counter.js' }],
      load: wrk,
    },
    {
      title: 'A fixed rate of 5,000 a second: p99 latency, µs',
      peers: [HTTP, FASTIFY],
      load: (server, seconds) => fixedRate(server, seconds, 5000),
      // V8 compiles again when the load changes, which would take the core for more than one request in a hundred.
      warm: (server, seconds) =>
        wrk(server, seconds)
          .then(() => fixedRate(server, 1, 5000))
          .then(() => fixedRate(server, 3, 5000)),
      turns: 2,
    },
    {
      title: 'HTTP/1.1, 16 pipelined',
      peers: [HTTP],
      load: (server, seconds) => h2load(server, seconds, ['--h1', '-c64', '-m16']),
    },
    { title: 'A browser, 200 routes, JSON', peers: [FASTIFY], load: (server, seconds) => wrk(server, seconds, ORDERS) },
    { title: 'Express in nodeHandler', ours: [HOSTED_EXPRESS], peers: [EXPRESS], load: wrk },
    {
      title: 'Express in nodeHandler, 200 routes, JSON',
      ours: [HOSTED_EXPRESS],
      peers: [EXPRESS],
      load: (server, seconds) => wrk(server, seconds, ORDERS),
    },
    { title: 'Hono in fetchHandler', ours: HOSTED_HONO, peers: [HONO], load: wrk },
    {
      title: 'Hono in fetchHandler, 200 routes, JSON',
      ours: HOSTED_HONO,
      peers: [HONO],
      load: (server, seconds) => wrk(server, seconds, ORDERS),
    },
    {
      title: 'HTTP/2, 16 × 32 streams',
      peers: [HTTP2, ...other],
      load: (server, seconds) => h2load(server, seconds, ['-c16', '-m32']),
    },
    {
      title: 'A connection per request',
      peers: [HTTP],
      load: (server, seconds) => wrk(server, seconds, ['-H', 'Connection: close']),
    },
    ...transfers,
  ];
}

/** The most resident memory that a server of ours has held, in MiB. */
function peakOf({ child }) {
  const isKnown = child !== undefined && process.platform === 'linux';
  return isKnown ? /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'latin1'))[1] / 1024 : undefined;
}

function printRow(title, samples, own, peer) {
  const both = (field) =>
    [own, peer]
      .map((name) => median(samples.get(name).map((sample) => sample[field])))
      .map((value) => (Number.isNaN(value) ? '–' : value.toLocaleString('en', { maximumFractionDigits: 0 })))
      .join(' / ');
  const ratio = describeRatio(mapSamples(samples, 'figure'), own, peer);
  const work = title + own.slice(REMUDA.name.length);
  console.log(`| ${work} | ${peer} | ${both('figure')} | ${ratio} | ${both('peak')} |`);
}

export async function benchServer({ against, isWanted, ...settings }) {
  need('wrk', 'wrk');
  need('h2load', 'nghttp2-client');
  need('curl', 'curl');
  const works = worksFor(against).filter(({ title }) => isWanted(title));
  printVersions(works.flatMap(({ peers }) => peers));
  console.log("\nEach pair is Remuda's, then the peer's. A figure is requests a second unless it says otherwise.\n");
  console.log('| Work | Peer | Figure | × peer | Quartiles | Peak MiB |\n|---|---|--:|--:|--:|--:|');
  for (const { title, ours = [REMUDA], peers, load, ...overrides } of works) {
    const measure = async (server, seconds) => ({ ...(await load(server, seconds)), peak: peakOf(server) });
    const samples = await race([...ours, ...peers], measure, { ...settings, ...overrides });
    for (const own of ours) for (const peer of peers) printRow(title, samples, own.name, peer.name);
  }
  if (!isWanted('10,000 idle connections')) return;
  const held = await interleave([REMUDA, HTTP], settings.rounds, (each) => loadFresh(each, (it) => idle(it, 10_000)));
  for (const [field, unit] of Object.entries({ resident: 'resident MiB', heap: 'heap bytes each' })) {
    const samples = mapSamples(held, (sample) => ({ figure: sample[field] }));
    printRow(`10,000 idle connections: ${unit}`, samples, REMUDA.name, HTTP.name);
  }
}
