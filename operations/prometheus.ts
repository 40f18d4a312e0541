/// <reference types="node" preserve="true" />

import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Counter, Gauge, Histogram, Registry, register } from 'prom-client';
import { z } from 'zod';
import { replying } from '../protocols/server/handlers/replying.js';
import type { Handler } from '../protocols/server/request/types.js';
import { metrics } from '../protocols/server/stream/built-in/metrics.js';
import type { StreamHandler } from '../protocols/server/stream/stream-handler.js';
import { processCount } from '../runtime/index.js';
import {
  type DurableCommitEvent,
  type DurableTimerEvent,
  durableStatistics,
  type Gathered,
  type MetricsSnapshot,
  mergeMetrics,
  parseOptions,
  SharedMetrics,
} from '../runtime/internal.js';
import { listeners } from '../transports/listener/handle.js';
import type { Listener } from '../transports/listener/types.js';
import { knownMethod } from './methods.js';

/** The options of `prometheus`. */
export interface PrometheusOptions {
  /** Where the metrics are registered. Default: prom-client's global registry. */
  registry?: Registry;
  /** The start of each metric's name. Default: `remuda_`. */
  prefix?: string;
  /** The buckets of the histogram of request durations, in seconds. Default: from 0.001 to 10. */
  buckets?: readonly number[];
  /** Whether a scrape covers every worker of the cluster, or only the program that answers it. Default: true. */
  aggregate?: boolean;
}

/** The metrics of this program. Disposing of this object removes them from the registry. */
export interface Prometheus extends Disposable {
  /** Counts and times the requests of each server that has it among its `streamHandlers`. */
  readonly streamHandler: StreamHandler;
  /** Answers a scrape with everything in the registry, summed over the workers if there is a cluster. */
  readonly handler: Handler;
}

const schema = z.strictObject({
  registry: z
    .custom<Registry>(
      (value) => typeof (value as Registry | null)?.metrics === 'function',
      "expected prom-client's Registry",
    )
    .default(() => register),
  prefix: z.string().default('remuda_'),
  buckets: z.array(z.number()).default([0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10]),
  aggregate: z.boolean().default(true),
});

/** Each counter counts the events on one diagnostics channel. Its labels are the event's low-cardinality fields. */
const COUNTERS: readonly (readonly [name: string, help: string, channel: string, ...labels: string[]])[] = [
  ['process_crashes', 'Processes that crashed', 'process:crash'],
  ['supervisor_restarts', 'Children that were restarted', 'supervisor:restart'],
  ['mailbox_dropped', 'Messages that a full mailbox dropped', 'mailbox:dropped'],
  ['listener_refused', 'Connections that a full listener reset', 'listener:refused', 'listener', 'limit'],
  ['listener_handshake_failures', 'Handshakes that failed', 'listener:handshake_failed', 'stage'],
  ['http_refused', 'Requests that were malformed or passed a limit', 'http:refused', 'code'],
  ['http2_errors', 'Rules of HTTP/2 that clients broke', 'http2:error', 'scope', 'code'],
  ['backlog_overflows', 'Clients that fell too far behind', 'backlog:overflow', 'policy'],
  ['durable_retries', 'Calls, timers and sends that were tried again', 'durable:retry', 'type', 'cause'],
];

type DurableGauge = readonly [name: string, help: string, field: 'actors' | 'waiting' | 'setAside', 'sum' | 'max'];

/** Every worker counts the same jobs in the store, so that gauge is not summed. */
const DURABLE_GAUGES: readonly DurableGauge[] = [
  ['durable_actors', 'Durable actors that are loaded', 'actors', 'sum'],
  ['durable_calls_waiting', 'Calls to durable actors that are unanswered', 'waiting', 'sum'],
  ['durable_set_aside', 'Timers and sends that have been set aside', 'setAside', 'max'],
];

const COMMIT_BUCKETS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5];
const LATENESS_BUCKETS = [0.01, 0.1, 1, 5, 30, 300];

const LISTENER_GAUGES: readonly (readonly [name: string, help: string, read: (listener: Listener) => number])[] = [
  ['listener_connections', 'Connections being served', (listener) => listener.connectionCount],
  ['listener_queued', 'Connections that wait for a place', (listener) => listener.info().queuedConnections],
  ['listener_draining', 'Listeners that are draining', (listener) => Number(listener.status === 'draining')],
];

/**
 * Registers Remuda's metrics with prom-client.
 * @example
 * const meter = prometheus();
 * httpServer({ port: 8080, streamHandlers: [meter.streamHandler], routes: [route('GET /metrics', meter.handler)] });
 */
export function prometheus(options: PrometheusOptions = {}): Prometheus {
  const { registry, prefix, buckets, aggregate } = parseOptions('prometheus', schema, options);
  const undo: (() => void)[] = [];
  function named(name: string, help: string, ...labelNames: string[]) {
    undo.push(() => registry.removeSingleMetric(prefix + name));
    return { name: prefix + name, help, labelNames, registers: [registry] };
  }

  function on<Event>(channel: string, listener: (event: Event) => void): void {
    subscribe(`remuda:${channel}`, listener as (event: unknown) => void);
    undo.push(() => unsubscribe(`remuda:${channel}`, listener as (event: unknown) => void));
  }

  const processes: Gauge = new Gauge({
    ...named('processes', 'Live processes'),
    collect: () => processes.set(processCount()),
  });
  for (const [name, help, read] of LISTENER_GAUGES) {
    const collect = () => {
      gauge.reset();
      for (const listener of listeners()) gauge.inc({ listener: listener.pid?.label }, read(listener));
    };
    const gauge: Gauge = new Gauge({ ...named(name, help, 'listener'), collect });
  }
  for (const [name, help, channel, ...labels] of COUNTERS) {
    const counter = new Counter(named(`${name}_total`, help, ...labels));
    on(channel, (event) => counter.inc(Object.fromEntries(labels.map((label) => [label, Object(event)[label]]))));
  }
  for (const [name, help, field, aggregator] of DURABLE_GAUGES) {
    const collect = () => {
      gauge.reset();
      for (const statistics of durableStatistics()) gauge.inc({ type: statistics.type }, statistics[field]);
    };
    const gauge: Gauge = new Gauge({ ...named(name, help, 'type'), aggregator, collect });
  }
  const commits = new Histogram({
    ...named('durable_commit_duration_seconds', 'Transactions of durable actors', 'store', 'outcome'),
    buckets: COMMIT_BUCKETS,
  });
  on<DurableCommitEvent>('durable:commit', ({ store, duration, error }) =>
    commits.observe({ store, outcome: error?.code ?? 'ok' }, duration / 1000),
  );
  const timers = new Histogram({
    ...named('durable_timer_lateness_seconds', "From a timer's due time to its turn", 'type'),
    buckets: LATENESS_BUCKETS,
  });
  on<DurableTimerEvent>('durable:timer', ({ type, lateness }) => timers.observe({ type }, lateness / 1000));
  const durations = new Histogram({
    ...named('http_request_duration_seconds', "From a request's head to its end", 'method', 'route', 'status'),
    buckets,
  });
  const collect = async () => (await registry.getMetricsAsJSON()) as unknown as MetricsSnapshot;
  const shared = aggregate ? new SharedMetrics(prefix, collect) : undefined;

  return {
    streamHandler: metrics(({ method, route = '', status = 0, duration }) =>
      durations.observe({ method: knownMethod(method), route, status }, duration / 1000),
    ),
    handler: replying(async (req) => {
      const gathered = (await shared?.gather()) ?? 'alone';
      // This worker's share alone would look like a fall in every counter.
      if (gathered === 'unreachable')
        return req.reply(503, 'The primary did not answer, so the metrics are incomplete');
      const source = gathered === 'alone' ? registry : clusterRegistry(gathered, prefix, registry.contentType);
      return req.reply(200, { 'content-type': registry.contentType }, await source.metrics());
    }),
    [Symbol.dispose]() {
      shared?.[Symbol.dispose]();
      for (const step of undo.splice(0)) step();
    },
  };
}

/** A registry that holds the combined metrics of a cluster, for prom-client to format. */
function clusterRegistry({ snapshots, answered, silent }: Gathered, prefix: string, contentType: string): Registry {
  const registry = new Registry();
  registry.setContentType(contentType as Registry['contentType']);
  const workers = {
    name: `${prefix}workers`,
    help: 'Workers, by whether they answered this scrape',
    type: 'gauge',
    values: [
      { labels: { state: 'answered' }, value: answered },
      { labels: { state: 'silent' }, value: silent },
    ],
  };
  const isOpenMetrics = contentType.includes('openmetrics');
  for (const metric of mergeMetrics([...snapshots, [workers]])) {
    // In OpenMetrics, prom-client adds this suffix to a counter's name.
    const name = isOpenMetrics && metric.type === 'counter' ? metric.name.replace(/_total$/, '') : metric.name;
    registry.registerMetric({ name, get: () => ({ ...metric, name }) } as never);
  }
  return registry;
}
