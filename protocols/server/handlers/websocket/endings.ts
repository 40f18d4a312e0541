// The ways in which a WebSocket session can end.
import type { ExitReason } from '../../../../runtime/index.js';
import { shutdown } from '../../../../runtime/internal.js';
import { CloseCode } from '../../../wire/websocket/close.js';
import type { CloseInfo } from './definition.js';

export const DRAINED = shutdown('drain');
export const OVERFLOWED = shutdown('overflow');
export const TIMED_OUT = shutdown('timeout');
export const VIOLATED = shutdown('protocol_error');
export const LOST: CloseInfo = Object.freeze({ code: CloseCode.LOST, reason: '', by: 'client' });
export const CUT: CloseInfo = Object.freeze({ ...LOST, by: 'server' });

/** The exit reason of the session's process, and the close information that `terminate` receives. */
export interface Ending {
  readonly reason: ExitReason;
  readonly close: CloseInfo;
}
