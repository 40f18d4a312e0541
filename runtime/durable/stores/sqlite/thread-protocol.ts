import type { StoreError } from '../../../errors.js';
import type { Operations } from './operations.js';

export interface ThreadSettings {
  /** An absolute path. */
  readonly path: string;
  readonly busyTimeout: number;
}

export interface ThreadData extends ThreadSettings {
  readonly exitFlags: Int32Array;
}

export type OperationName = Exclude<keyof Operations, 'recoverFrom'>;

export type Request = readonly [id: number, name: OperationName, ...args: unknown[]];

export type Reply = readonly [id: number, result: unknown, failure?: Failure];

/** A `StoreError` as plain data, since an error loses its class and its fields between threads. */
export interface Failure extends Pick<StoreError, 'code' | 'message' | 'mayHaveCommitted'> {
  readonly cause: { readonly message: string; readonly code: unknown; readonly errcode: unknown } | undefined;
}
