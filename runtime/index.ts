/// <reference types="node" preserve="true" />

export { actor } from './actor/actor.js';
export type { Actor, ActorChild, ActorDefinition, ActorName, ActorPid } from './actor/types.js';
export {
  type Application,
  type ApplicationOptions,
  type StopReport,
  startApplication,
} from './application/application.js';
export { containStrayErrors } from './application/containment.js';
export type { DrainOptions, DrainReport, ForcedConnection } from './application/drainable.js';
export { ExitError, OptionsError, ProcessError, RemudaError } from './errors.js';
export { type Logger, setLogger } from './logger.js';
export type { CrashEvent } from './process/crash-report.js';
export type { ExitReason } from './process/exit-reason.js';
export { spawn } from './process/function-process.js';
export { name } from './process/names.js';
export { isDown, isExit } from './process/signals.js';
export { processCount } from './process/table.js';
export type {
  ActorSelf,
  Body,
  Down,
  Exit,
  MonitorRef,
  Name,
  Pid,
  Resource,
  Self,
  SpawnOptions,
  Timer,
} from './process/types.js';
export type { Child, ChildOptions, Restart, Shutdown } from './supervisor/child.js';
export type { RestartEvent } from './supervisor/restart-rules.js';
export type { ChildInfo, Strategy } from './supervisor/supervision.js';
export {
  type Supervisor,
  type SupervisorHandle,
  type SupervisorOptions,
  supervisor,
} from './supervisor/supervisor.js';
export { type Worker, type WorkerOptions, worker } from './supervisor/worker.js';
