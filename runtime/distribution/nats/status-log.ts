import { PermissionViolationError, type Status } from '@nats-io/transport-node';
import { log } from '../../logger.js';

/** Logs what the NATS client reports only through `status()`. */
export class StatusLog {
  readonly #node: string;
  /** How often each kind of error has occurred. */
  readonly #counts = new Map<string, number>();

  constructor(node: string) {
    this.#node = node;
  }

  record(status: Status): void {
    const node = this.#node;
    if (status.type === 'error') this.#onError(status.error);
    if (status.type === 'staleConnection') log('warn', { node }, `The NATS server of the node ${node} does not answer`);
    if (!('server' in status)) return;
    const { type, server } = status;
    const fields = { node, server };
    if (type === 'disconnect') log('warn', fields, `The node ${node} is disconnected from the NATS server ${server}`);
    if (type === 'reconnect') log('info', fields, `The node ${node} has reconnected, to the NATS server ${server}`);
    if (type === 'ldm') log('info', fields, `The NATS server ${server} is in lame duck mode, and will shut down`);
  }

  /** Logs only the 1st, 10th, 100th… error of a kind, because a denied subject is denied again at every heartbeat. */
  #onError(err: Error): void {
    const isDenial = err instanceof PermissionViolationError;
    const kind = isDenial && err.operation === 'publish' ? err.subject.split('.', 2).join('.') : err.name;
    const count = (this.#counts.get(kind) ?? 0) + 1;
    this.#counts.set(kind, count);
    if (!Number.isInteger(Math.log10(count))) return;
    const node = this.#node;
    const advice = isDenial ? '; allow that subject for its user' : '';
    log('error', { node, err, count }, `NATS reports an error to the node ${node}: ${err.message}${advice}`);
  }
}
