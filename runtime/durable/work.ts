import type { KeyAddress } from '../distribution/keyed/request.js';
import type { Process } from '../process/process.js';
import type { DurableSettings } from './settings.js';
import type { Turn } from './turn.js';
import type { TurnRunner } from './turn-runner.js';
import type { WorkingCopy } from './working-copy.js';

/** The actor that some work is for. */
export interface WorkHost {
  readonly process: Process;
  readonly address: KeyAddress;
  readonly settings: DurableSettings;
}

/** A call, a timer or a message, on its way through a turn and a commit. */
export interface Work {
  readonly runner: TurnRunner;
  /** By `Date.now()`. A timer that was due by then runs first. */
  readonly arrivedAt: number;
  /** False while it waits for the store to say whether it has been applied before. */
  readonly isReady: boolean;
  /** Tells whether a handler must run. `fault` is set if the actor's state cannot be used. */
  begin(copy: WorkingCopy, fault: Error | undefined): boolean;
  handle(turn: Turn): unknown;
  /** Encodes the handler's result. If this throws, the turn fails. */
  setReply?(value: unknown): void;
  /** One of these two is called when the handler has ended. Neither may show anything outside the actor. */
  onReturned(copy: WorkingCopy, hasChanged: boolean): void;
  onThrown(copy: WorkingCopy, error: unknown): void;
  /** Its turn, and every turn before it, is on disk. */
  onCommitted(): void;
}
