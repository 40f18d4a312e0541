import type { NatsConnection } from '@nats-io/transport-node';
import { ignore } from '../../process/wait.js';

/** The server is pinged this many times in each `timeout`, and must answer at least one of them. */
const PINGS = 10;
/** A server that has sent nothing at all is given up sooner, after this many pings. */
const SILENT_PINGS = 3;

/**
 * Calls `onSilent` when the server has stopped answering, and returns a function that ends the watch. The client's own
 * pings count only a pong as a sign of life, so at this pace they would drop a connection that is merely busy.
 *
 * Silence is counted in pings and not in time, so that a node that was itself stalled does not blame its server.
 */
export function watchServer(nats: NatsConnection, timeout: number, onSilent: () => void): () => void {
  let [unanswered, silent, received] = [0, 0, 0];
  const onPong = () => {
    [unanswered, silent] = [0, 0];
  };
  const timer = setInterval(() => {
    const { inMsgs } = nats.stats();
    if (inMsgs !== received) silent = 0;
    received = inMsgs;
    if (unanswered++ < PINGS && silent++ < SILENT_PINGS) {
      nats.flush().then(onPong, ignore);
    } else {
      clearInterval(timer);
      onSilent();
    }
  }, timeout / PINGS).unref();
  return () => clearInterval(timer);
}
