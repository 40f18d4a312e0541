import { z } from 'zod';
import { duration } from '../options.js';
import { descendsFrom } from '../process/ancestry.js';
import type { Process } from '../process/process.js';
import type { Pid } from '../process/types.js';

/** The times of a drain, all in milliseconds. */
export interface DrainOptions {
  /** How long to keep accepting after readiness turns false, so that load balancers can notice. Default: 0. */
  delay?: number;
  /** How long connections have to finish once the port is closed. Default: 20,000. */
  timeout?: number;
  /** How long an idle connection waits for a request that may be on the wire. Default: 1000. */
  idleGrace?: number;
  /** The period over which long-lived handlers are ended, so that clients do not all reconnect at once. Default: 0. */
  spread?: number;
}

export const DEFAULT_IDLE_GRACE = 1000;

export const drainSchema = z.strictObject({
  delay: duration.default(0),
  timeout: duration.default(20_000),
  idleGrace: duration.default(DEFAULT_IDLE_GRACE),
  spread: duration.default(0),
});

/** A connection that was closed by force at the drain's deadline, or that was killed or crashed before then. */
export interface ForcedConnection {
  readonly pid: Pid;
  /** The client's address and port. */
  readonly peer: string;
  /** What it was still serving, such as `GET /report`. Empty if only bytes were left to send. */
  readonly requests: readonly string[];
}

/** The result of one listener's drain. */
export interface DrainReport {
  /** The listener's id. */
  readonly id: string;
  /** The number of connections that ended by themselves. */
  readonly finished: number;
  /** The connections that did not end in time, and were cut. */
  readonly forced: readonly ForcedConnection[];
  /** In milliseconds, the delay included. */
  readonly duration: number;
}

/** A part of a tree that takes work from outside, and must finish it before the rest of the tree stops. */
export interface Drainable {
  drain(options: DrainOptions): Promise<DrainReport>;
  /** Called before the drain if another worker already serves the port. Readiness should then stay true. */
  markReplaced(): void;
}

/**
 * The key of the application method that stops it because another worker has replaced this one. The symbol is in the
 * global registry, because a worker's program may load a different copy of Remuda from the one that the primary loads
 * into the worker.
 */
export const stopAsReplaced: unique symbol = Symbol.for('remuda.stopAsReplaced');

const drainables = new Map<Process, Drainable>();

/** Registers `drainable`, so that the application above `process` drains it when the application stops. */
export function drainWithApplication(process: Process, drainable: Drainable): void {
  drainables.set(process, drainable);
  process.own(() => drainables.delete(process));
}

export function drainablesUnder(root: Process): Drainable[] {
  return [...drainables].filter(([process]) => descendsFrom(process, root)).map(([, drainable]) => drainable);
}

const stoppingRoots = new WeakSet<Process>();

export function markApplicationStopping(root: Process): void {
  stoppingRoots.add(root);
}

/** Whether the application above `process` has been told to stop. Its tree runs on until the drain is over. */
export function isApplicationStopping(process: Process): boolean {
  return process.parent === undefined ? stoppingRoots.has(process) : isApplicationStopping(process.parent);
}

const handovers = new Map<Process, () => Promise<void>>();

/**
 * Registers work that moves to other nodes after the listeners have drained, and before any child is stopped. All of it
 * runs at once, so children that depend on each other can move in any order. `handOver` must not reject.
 */
export function handOverWithApplication(process: Process, handOver: () => Promise<void>): void {
  handovers.set(process, handOver);
  process.own(() => handovers.delete(process));
}

export async function handOverUnder(root: Process): Promise<void> {
  await Promise.all([...handovers].map(([process, handOver]) => descendsFrom(process, root) && handOver()));
}
