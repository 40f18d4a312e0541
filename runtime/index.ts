/// <reference types="node" preserve="true" />

export { actor } from './actor/actor.js';
export { type Deferred, defer, refuse } from './actor/deferred.js';
export { stateMachine } from './actor/state-machine/state-machine.js';
export type {
  StateMachine,
  StateMachineDefinition,
  StateMachineTypes,
  Transition,
} from './actor/state-machine/types.js';
export type { Actor, ActorChild, ActorDefinition, ActorMailboxOptions, ActorName, ActorPid } from './actor/types.js';
export {
  type Application,
  type ApplicationOptions,
  type ApplicationStartedEvent,
  type StopReport,
  startApplication,
} from './application/application.js';
export { type ContainmentOptions, containStrayErrors, isContained } from './application/containment.js';
export type { DrainOptions, DrainReport, ForcedConnection } from './application/drainable.js';
export { type SharedResource, type SharedResourceOptions, sharedResource } from './application/shared-resource.js';
export type { Accepts, Exposure } from './distribution/exposure.js';
export { keyedActors } from './distribution/keyed/keyed-actors.js';
export type { CastDroppedEvent, KeyedActors, KeyedActorsOptions, KeyedRef } from './distribution/keyed/types.js';
export { leaseToken } from './distribution/leased-tree.js';
export type { NodeEvent, NodeOptions, NodeRefusedEvent, RemudaNode } from './distribution/types.js';
export {
  DeliveryError,
  ExitError,
  isOverload,
  NodeError,
  OptionsError,
  PoolError,
  ProcessError,
  RemudaError,
  SupervisorError,
} from './errors.js';
export { type Group, group } from './groups/group.js';
export type { Key } from './groups/key.js';
export type { EntryChange, GroupChange, GroupEntry } from './groups/membership.js';
export { type Registry, registry } from './groups/registry.js';
export { type ProcessInfo, processInfo } from './inspection/process-info.js';
export { formatTree, type ProcessNode, processTree } from './inspection/process-tree.js';
export { getState, replaceState, resume, type SystemOptions, suspend } from './inspection/system.js';
export { trace } from './inspection/trace.js';
export { logMetadata } from './log-metadata.js';
export { type Logger, setLogger } from './logger.js';
export { type JobOptions, type WorkerPool, type WorkerPoolOptions, workerPool } from './pool/worker-pool.js';
export type { DropEvent } from './process/capacity.js';
export type { CrashEvent, ProcessErrorEvent } from './process/crash-report.js';
export type { ExitReason } from './process/exit-reason.js';
export { spawn } from './process/function-process.js';
export { name } from './process/names.js';
export { isDown, isExit } from './process/signals.js';
export { processCount } from './process/table.js';
export type { TraceEvent } from './process/trace.js';
export type {
  ActorSelf,
  BaseSelf,
  Body,
  Down,
  Exit,
  MailboxOptions,
  MapTasksOptions,
  MonitorRef,
  Name,
  Pid,
  Resource,
  Self,
  SpawnOptions,
  Task,
  TaskOptions,
  Timer,
} from './process/types.js';
export type { BackoffOptions } from './supervisor/backoff.js';
export type { Child, ChildOptions, PidOf, Restart, Shutdown } from './supervisor/child.js';
export type { ChildCounts, ChildInfo } from './supervisor/child-record.js';
export {
  type DynamicSupervisor,
  type DynamicSupervisorOptions,
  dynamicSupervisor,
} from './supervisor/dynamic-supervisor.js';
export type { RestartEvent } from './supervisor/restart-policy.js';
export type { Strategy } from './supervisor/supervision.js';
export {
  type Supervisor,
  type SupervisorHandle,
  type SupervisorOptions,
  supervisor,
} from './supervisor/supervisor.js';
export { type Worker, type WorkerOptions, worker } from './supervisor/worker.js';
