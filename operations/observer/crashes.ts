import { subscribe } from 'node:diagnostics_channel';
import { inspect } from 'node:util';
import type { CrashEvent } from '../../runtime/index.js';
import { asProcess, describeError, detailsOf, isReadable } from '../../runtime/internal.js';
import { clip, describeWork } from './text.js';

export interface Crash {
  readonly serial: number;
  readonly time: number;
  readonly process: string;
  readonly work: string;
  readonly message: string;
  readonly stack: string;
}

const MAX_CRASHES = 20;

/** Recent crashes, newest first. They are stored as text so that they keep no process or its data alive. */
export const crashes: Crash[] = [];
let isRecording = false;

function record(event: unknown): void {
  const { pid, error } = event as CrashEvent;
  crashes.unshift({
    serial: (crashes[0]?.serial ?? 0) + 1,
    time: Date.now(),
    process: clip(String(pid)),
    work: describeWork(detailsOf(asProcess(pid))),
    message: clip(describeError(error)),
    stack: clip(stackOf(error), 8000),
  });
  crashes.splice(MAX_CRASHES);
}

function stackOf(error: unknown): string {
  try {
    return isReadable(error) ? inspect(error, { depth: 2 }) : '';
  } catch {
    return '';
  }
}

/** Starts recording crashes. This goes on while no page is open, since people usually open the page after a crash. */
export function recordCrashes(): void {
  if (!isRecording) subscribe('remuda:process:crash', record);
  isRecording = true;
}
