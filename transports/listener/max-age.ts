import { DEFAULT_IDLE_GRACE, OneShotTimer, type Process } from '../../runtime/internal.js';
import type { OwnedSocket } from '../socket/socket.js';
import type { ListenSettings } from './options.js';

/** Drains one connection when it reaches the listener's `maxConnectionAge`. */
export function drainAtMaxAge(connection: Process, socket: OwnedSocket, settings: ListenSettings): void {
  const { maxConnectionAge, maxConnectionAgeJitter, maxConnectionAgeGrace } = settings;
  if (maxConnectionAge === Infinity) return;
  const retire = (): void => {
    const grace = Math.min(DEFAULT_IDLE_GRACE, maxConnectionAgeGrace / 2);
    socket.beginDrain({ idleGrace: grace, endAfter: 0, replyGrace: grace });
    connection.own(new OneShotTimer(maxConnectionAgeGrace, () => connection.kill()));
  };
  connection.own(new OneShotTimer(maxConnectionAge * (1 - maxConnectionAgeJitter * Math.random()), retire));
}
