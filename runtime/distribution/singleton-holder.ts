import { ActorProcess } from '../actor/actor-process.js';
import { type Absence, absences, heldNames, name } from '../process/names.js';
import type { Process } from '../process/process.js';
import { ignore } from '../process/wait.js';
import type { ChildSpec } from '../supervisor/child.js';

/** The name that tells other nodes where a singleton has started. A node of version 0.1.0 does not take it. */
export function holderNameOf(key: string): string {
  return `remuda:singleton:${key}`;
}

/**
 * Holds the singleton's holder name for as long as `child` lives. A process of its own takes the name, because other
 * nodes can reach whatever has it, and the child may not be exposed.
 */
export function announceHolder(key: string, child: Process, parent: Process): void {
  const holderName = name(holderNameOf(key));
  if (!child.alive || heldNames().has(holderName.key)) return;
  const holder = new ActorProcess({ label: 'lease', name: holderName, parent }, { init: ignore, handle: ignore });
  child.own(() => holder.kill());
}

/** Has the errors of the handles and names in a singleton's tree use `explain`, for as long as `owner` lives. */
export function explainAbsence(spec: ChildSpec, explain: Absence, owner: Process): void {
  spec.explainAbsence?.(explain);
  const key = spec.processName?.key;
  if (key !== undefined) {
    absences.set(key, explain);
    owner.own(() => absences.get(key) === explain && absences.delete(key));
  }
  for (const child of spec.children ?? []) explainAbsence(child, explain, owner);
}
