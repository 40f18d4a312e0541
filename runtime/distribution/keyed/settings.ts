import { z } from 'zod';
import type { CheckedDefinition } from '../../actor/actor-kind.js';
import { duration, limit } from '../../options.js';
import { DEFAULT_SHUTDOWN, supervisorShape } from '../../supervisor/child.js';
import { type Accepts, acceptsSchema } from '../exposure.js';
import type { Mesh } from '../mesh.js';
import { NODE_NAME } from '../packets.js';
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

/** The options that keyed actors and durable actors share. */
export const keyedShape = {
  ...supervisorShape,
  type: z.string().regex(NODE_NAME, 'expected up to 64 letters, digits, _ and -'),
  node: z
    .custom<KeyedSettings['node']>((value) => 'mesh' in Object(value), 'expected clusterNode(…) or natsNode(…)')
    .optional(),
  idleTimeout: duration.refine((ms) => ms >= 1, 'expected 1 or more, or Infinity').optional(),
  stopTimeout: duration.default(DEFAULT_SHUTDOWN),
  maxActors: limit().default(1_000_000),
  maxWaiting: limit().default(100_000),
  accept: acceptsSchema.pick({ calls: true }).default({}),
};
