// What the layers above the runtime may use besides its public exports. Users cannot import this module.

export { ActorKind } from './actor/actor-kind.js';
export { ActorProcess, type Behaviour } from './actor/actor-process.js';
export { type CallTracer, setCallTracer } from './actor/call-tracer.js';
export type { MessageOf } from './actor/types.js';
export { DEFAULT_IDLE_GRACE, type Drainable, drainSchema, drainWithApplication } from './application/drainable.js';
export { builtins } from './builtins.js';
export { SharedMetrics } from './distribution/cluster/metrics/shared-metrics.js';
export {
  type Gathered,
  merge as mergeMetrics,
  type Snapshot as MetricsSnapshot,
} from './distribution/cluster/metrics/snapshot.js';
export { ticketSecret } from './distribution/cluster/ticket-secret.js';
export type { DurableCommitEvent, DurableRetryEvent, DurableTimerEvent } from './durable/diagnostics.js';
export { type DurableStatistics, durableStatistics } from './durable/statistics.js';
export type { DurableFeed } from './durable/types.js';
export { eventChannel } from './events.js';
export { infoOf, supervisionOf } from './inspection/process-info.js';
export { byParent, inOrder } from './inspection/process-tree.js';
export { withMetadata } from './log-metadata.js';
export { log } from './logger.js';
export { callback, duration, limit, parseOptions, renameOptions } from './options.js';
export { descendsFrom } from './process/ancestry.js';
export { asProcess, pidSchema, SendFilter } from './process/base-process.js';
export { registerCopy } from './process/copies.js';
export { detailsOf, reportCrash } from './process/crash-report.js';
export { Deadline } from './process/deadline.js';
export { distributionHooks } from './process/distribution-hooks.js';
export { errorChannel } from './process/error-context.js';
export {
  describeError,
  describeReason,
  isOrderly,
  isReadable,
  KILLED,
  NORMAL,
  SHUTDOWN,
  shutdown,
} from './process/exit-reason.js';
export { FunctionProcess, type Program } from './process/function-process.js';
export { type Meter, MeteredMessage } from './process/mailbox.js';
export { unwatch, watch } from './process/monitor.js';
export { contextFor, type ErrorOwner, ownedBy, owningTurn, type Turn, unowned } from './process/ownership.js';
export type { Process, SocketOrigin, Watcher } from './process/process.js';
export { type Flushable, flushWhenIdle, mayContinue, runAfterPoll } from './process/scheduler.js';
export { ExitMessage } from './process/signals.js';
export { adding, has, members, removing, type SmallSet } from './process/small-set.js';
export { liveProcesses } from './process/table.js';
export { TimerSet } from './process/timer-set.js';
export { OneShotTimer, within } from './process/timers.js';
export { ignore, isThenable, Wait } from './process/wait.js';
export type { ObjectShape, Outcome } from './schema/library.js';
export {
  isSchema,
  type OutputOf,
  pathOf,
  type StandardIssue,
  type StandardSchema,
  type TypesOf,
} from './schema/standard-schema.js';
export { describeFailure, shapesOf, validate, validateAsync, whenMissing } from './schema/validate.js';
export { backoffDelay, backoffSchema, DEFAULT_BACKOFF } from './supervisor/backoff.js';
export { type ChildSpec, type ChildStart, childRules, childShape, childSpec, specOf } from './supervisor/child.js';
export { ChildHandle, type HandleOptions } from './supervisor/child-handle.js';
export { shutDown, shutdownTimeoutOf } from './supervisor/shutdown.js';
export { Supervision, type SupervisionPlan } from './supervisor/supervision.js';
export { supervisorSpec, type TreeOptions, treeShape } from './supervisor/supervisor.js';
