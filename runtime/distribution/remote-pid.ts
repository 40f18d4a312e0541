import { CALL_TIMEOUT, Call, timeoutOf } from '../actor/call.js';
import { callTracer } from '../actor/call-tracer.js';
import { ExitError, OptionsError } from '../errors.js';
import { currentMetadata } from '../log-metadata.js';
import { BaseProcess, checkReason } from '../process/base-process.js';
import { type ExitReason, NOPROC, NORMAL } from '../process/exit-reason.js';
import type { Process } from '../process/process.js';
import { isTracing, traceSend } from '../process/trace.js';
import type { Signal, SignalSink } from './packets.js';
import { nameOf } from './packets.js';

/** What a remote pid needs of the node that its process is on. */
export interface RemoteNode extends SignalSink {
  /** Returns the number that the reply to `call` will carry. */
  expectReply(call: Call): number;
}

/**
 * A proxy for a process on another node. It ends when that process ends or its node is lost, so links, monitors, calls
 * and groups treat it like any process. It never runs, and is not counted among this node's processes.
 */
export class RemotePid extends BaseProcess {
  readonly address: string;
  /** The process's id on its own node. */
  readonly remoteId: number;
  readonly #peer: RemoteNode | undefined;

  /** With no `peer`, the pid stands for a process that has already ended. */
  constructor(address: string, remoteId: number, label: string, peer: RemoteNode | undefined) {
    super({ label, isRemote: true });
    this.address = address;
    this.remoteId = remoteId;
    this.#peer = peer;
    if (peer === undefined) this.end(NOPROC);
  }

  get hasStarted(): boolean {
    return true;
  }

  override get node(): string {
    return nameOf(this.address);
  }

  override send(message: unknown): Promise<void> | undefined {
    if (isTracing) traceSend(this, message);
    return this.#livePeer?.post({ op: 'send', to: this.remoteId, message });
  }

  /** Drops the runtime's own messages, such as a socket's or a client's, because they cannot be encoded. */
  override deliver(): void {}

  call(name: string, ...args: unknown[]): Promise<unknown> {
    return this.#request(name, args, CALL_TIMEOUT);
  }

  async callWith(options: { timeout?: number }, name: string, ...args: unknown[]): Promise<unknown> {
    return this.#request(name, args, timeoutOf(options));
  }

  /** Sends a call that watches this pid. `args` and `timeout` are what the other node is told. */
  transmit(call: Call, args: unknown[], timeout: number): void {
    const peer = this.#livePeer;
    try {
      const trace = call.trace === undefined ? undefined : callTracer?.encode(call.trace);
      peer?.post({
        op: 'call',
        to: this.remoteId,
        name: String(call.name),
        args,
        call: peer.expectReply(call),
        timeout,
        ...(trace && { trace }),
        ...(call.metadata && { metadata: call.metadata }),
      } as Signal);
    } catch (error) {
      call.reject(error);
    }
  }

  cast(name: string, ...args: unknown[]): Promise<void> | undefined {
    const metadata = currentMetadata();
    return this.#livePeer?.post({
      op: 'cast',
      to: this.remoteId,
      name: String(name),
      args,
      ...(metadata && { metadata }),
    } as Signal);
  }

  stop(reason: ExitReason = NORMAL): Promise<ExitReason> {
    checkReason(reason);
    this.#livePeer?.postReason({ op: 'stop', to: this.remoteId, reason });
    return this.exited;
  }

  override kill(): void {
    this.#livePeer?.post({ op: 'kill', to: this.remoteId });
  }

  /** No `exit` is sent when a linked process ends, because the other node gets a `down` signal for that process. */
  override receiveExit(from: Process, reason: ExitReason): void {
    if (from.alive) this.#livePeer?.postReason({ op: 'exit', to: this.remoteId, from, reason });
  }

  override toString(): string {
    return `<${this.label}#${this.remoteId}@${this.node}>`;
  }

  describe(): undefined {
    return undefined;
  }

  takeTurn(): boolean {
    return false;
  }

  spawnLink(): never {
    throw new OptionsError(`${this} is on another node, and no code travels`);
  }

  task(): never {
    return this.spawnLink();
  }

  protected override onLink(op: 'link' | 'unlink', from: Process): void {
    if (from.node === undefined) this.#livePeer?.post({ op, to: this.remoteId, from });
  }

  protected onMessage(): void {}

  protected onEnd(): void {}

  get #livePeer(): RemoteNode | undefined {
    return this.alive ? this.#peer : undefined;
  }

  #request(name: string, args: unknown[], timeout: number): Promise<unknown> {
    if (this.#livePeer === undefined) return Promise.reject(new ExitError(this, this.reason ?? NOPROC));
    const call = new Call(this, name, args, timeout);
    this.transmit(call, args, timeout);
    return call.reply;
  }
}
