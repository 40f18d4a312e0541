import type { CheckedDefinition } from '../../actor/actor-kind.js';
import type { Accepts } from '../exposure.js';
import type { Mesh } from '../mesh.js';
import type { RequestContext } from './request.js';

/** The checked options of one type of keyed actor, which its processes on this node share. */
export interface KeyedSettings extends RequestContext {
  readonly definition: CheckedDefinition;
  /** `mesh` is undefined while the node is not running. */
  readonly node: { readonly name: string; readonly mesh: Mesh | undefined } | undefined;
  readonly accept: Accepts;
  readonly idleTimeout: number;
  readonly stopTimeout: number;
  readonly maxActors: number;
  readonly maxWaiting: number;
  /** The error for a request whose name the actor does not have. */
  refusalOf(name: string): Error | undefined;
}
