// Programs that share one store, and the faults that they can suffer.
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { node } from '../support/program.js';
import { OPENING } from './check.js';
import { acceptLinks, type Link } from './links.js';

/** How long a frozen node keeps its keys, in milliseconds. */
export const LEASE = 3000;
/** Only a system that does not recover comes near this. */
const RECOVERY_TIMEOUT = 90_000;

export interface Database {
  /** What `program.js` needs to open the store. */
  settings: object;
  /** Makes the store fail, and resolves with the function that ends the outage. */
  interrupt(): Promise<() => Promise<unknown>>;
}

export interface Layout {
  /** The number of programs that serve the accounts. */
  size: number;
  /** They are the workers of one cluster, or nodes on this NATS server. With neither, each holds every key. */
  isCluster?: boolean;
  nats?: string;
  sabotage?: string;
}

export async function deploy(database: Database, { size, isCluster, nats, sabotage }: Layout) {
  const { port, links } = await acceptLinks();
  const workers = isCluster ? size : undefined;
  const SETTINGS = JSON.stringify({
    ...database.settings,
    port,
    opening: OPENING,
    lease: LEASE,
    workers,
    nats,
    sabotage,
  });
  const programs = [];
  const running = () => programs.filter(({ child }) => child.exitCode === null && child.signalCode === null);
  const logs = () => programs.map(({ output }) => output.stderr).join('');
  onTestFinished(killAll);

  async function until(what, condition) {
    const deadline = performance.now() + RECOVERY_TIMEOUT;
    for (; performance.now() < deadline; await sleep(20)) {
      const result = await condition();
      if (result) return result;
    }
    throw new Error(`This never happened: ${what}\n${logs().slice(-4000)}`);
  }

  /** Starts the programs that are missing, as a service manager would. */
  const restore = () =>
    until('every program runs', () => {
      while (running().length < (isCluster ? 1 : size))
        programs.push(node(['test/durability/program.js'], { env: { SETTINGS } }));
      return links().length === size;
    });

  const ended = (victims: Link[]) => until('the programs end', () => victims.every(({ isOpen }) => !isOpen));

  function kill(...victims: Link[]) {
    for (const victim of victims) victim.signal('SIGKILL');
    return ended(victims);
  }

  async function killAll() {
    const [parents, victims] = [running(), [...links()]];
    // No worker may see its primary end, and begin an orderly stop.
    for (const victim of victims) victim.signal('SIGSTOP');
    for (const { child } of parents) child.kill('SIGKILL');
    await kill(...victims);
    await Promise.all(parents.map(({ exited }) => exited));
  }

  async function roll() {
    const old = [...links()];
    if (isCluster) {
      running()[0].child.kill('SIGHUP');
      return ended(old);
    }
    for (const link of old) {
      link.signal('SIGTERM');
      await ended([link]);
      await restore();
    }
  }

  await restore();
  return { links, logs, until, restore, kill, killAll, roll };
}
