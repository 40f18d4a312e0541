import { z } from 'zod';
import type { ExitReason, Self } from '../../../../runtime/index.js';
import { callback } from '../../../../runtime/internal.js';
import type { RangeRequest } from '../../../wire/headers/range.js';
import type { EntityTag } from '../../../wire/headers/validators.js';
import type { HttpRequest } from '../../request/types.js';

/** The request of a REST resource, with what has been negotiated so far. */
export interface RestRequest<Params> extends HttpRequest<Params> {
  readonly mediaType: string | undefined;
  readonly language: string | undefined;
  readonly charset: string | undefined;
  /** The range that is being served. */
  readonly range: RangeRequest | undefined;
}

/** A callback of a resource. It may be async. */
type Step<State, Params, T> = (state: State, req: RestRequest<Params>, self: Self) => T | Promise<T>;

/** A fixed value, or a function that returns it. For a yes-or-no decision, returning nothing means no. */
type Answer<State, Params, T> = T | Step<State, Params, T | void>;

/** The result of accepting a request's body. Nothing or true means success, and false gives 400. */
export type Accepted = boolean | void | { readonly created: string } | { readonly seeOther: string };

/** A range of a representation. `from` and `to` are inclusive, and `total` is the full length if it is known. */
export interface RestRange {
  readonly from: number;
  readonly to: number;
  readonly total?: number;
  /** The range's content, in the same form as a provider in `contentTypesProvided` returns. */
  readonly body: unknown;
}

/**
 * The decisions that describe a resource, in the order in which they are made. A function that replies ends the flow.
 */
export interface RestDefinition<State, Params> {
  /** Makes the state that every other function is given. */
  init?(req: HttpRequest<Params>, self: Self): State | Promise<State>;
  /** False gives 503. */
  serviceAvailable?: Answer<State, Params, boolean>;
  /** Any other method gives 501. Default: GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS and `allowedMethods`. */
  knownMethods?: Answer<State, Params, readonly string[]>;
  /** True gives 414. */
  uriTooLong?: Answer<State, Params, boolean>;
  /** Any other method gives 405. Allowing GET also allows HEAD. Default: GET and OPTIONS. */
  allowedMethods?: Answer<State, Params, readonly string[]>;
  /** True gives 400. */
  malformedRequest?: Answer<State, Params, boolean>;
  /** Anything but true gives 401, with the `challenge` as `www-authenticate`. */
  isAuthorized?: Answer<State, Params, boolean | { readonly challenge: string }>;
  /** True gives 403. */
  forbidden?: Answer<State, Params, boolean>;
  /** Anything but false gives 429. `retryAfter` is in seconds, as the header is. */
  rateLimited?: Answer<State, Params, boolean | { readonly retryAfter: number | Date }>;
  /** False gives 501. */
  validContentHeaders?: Answer<State, Params, boolean>;
  /** False gives 413. */
  validEntityLength?: Answer<State, Params, boolean>;
  /** May set headers for the 200 that answers OPTIONS. */
  options?: Step<State, Params, unknown>;
  /**
   * A function that makes the body for each media type, in order of preference. It returns a string or bytes. For a
   * JSON type it may return any other value, which is serialised.
   * @example { 'application/json': (todo) => todo, 'text/plain': (todo) => todo.title }
   */
  contentTypesProvided?: Answer<State, Params, Readonly<Record<string, Step<State, Params, unknown>>>>;
  languagesProvided?: Answer<State, Params, readonly string[]>;
  /** Applies to `text/*` types only. */
  charsetsProvided?: Answer<State, Params, readonly string[]>;
  /** Keyed by range unit. `{ bytes: 'auto' }` slices the whole body. A function returns what `req.range` asks for. */
  rangesProvided?: Answer<State, Params, Readonly<Record<string, 'auto' | Step<State, Params, readonly RestRange[]>>>>;
  /** Header names to add to `vary`, besides those that negotiation adds. */
  variances?: Answer<State, Params, readonly string[]>;
  resourceExists?: Answer<State, Params, boolean>;
  /** For example `v1`, or `W/"v1"` for a weak tag. */
  generateEtag?: Answer<State, Params, string | EntityTag>;
  lastModified?: Answer<State, Params, Date>;
  expires?: Answer<State, Params, Date>;
  /** True gives 410 in place of 404. By default a missing resource gives 404, unless it has moved. */
  previouslyExisted?: Answer<State, Params, boolean>;
  /** A location gives 301. */
  movedPermanently?: Answer<State, Params, string | false>;
  /** A location gives 307. */
  movedTemporarily?: Answer<State, Params, string | false>;
  /** Whether a resource that does not exist accepts a POST. Default: true. */
  allowMissingPost?: Answer<State, Params, boolean>;
  /** True gives 409 to a PUT. */
  isConflict?: Answer<State, Params, boolean>;
  /** Handles the body of a POST, PUT or PATCH, by media type. A key may be `image/*`, or `*` for any type or none. */
  contentTypesAccepted?: Answer<State, Params, Readonly<Record<string, Step<State, Params, Accepted>>>>;
  /** False gives 500. */
  deleteResource?: Step<State, Params, boolean | void>;
  /** False gives 202. */
  deleteCompleted?: Answer<State, Params, boolean>;
  /** Anything but true gives 416, with `total` in its `content-range`. */
  rangeSatisfiable?: Answer<State, Params, boolean | { readonly total: number }>;
  /** True gives 300 in place of 200. */
  multipleChoices?: Answer<State, Params, boolean>;
  /** Runs exactly once after `init` has finished, however the request ends. */
  terminate?(state: State, reason: ExitReason, req: HttpRequest<Params>): unknown;
}

export type AnyDefinition = RestDefinition<unknown, unknown>;
export type AnyStep<T = unknown> = Step<unknown, unknown, T>;

const step = callback<AnyStep>();
const flag = z.boolean();
const list = z.array(z.string());
const location = z.union([z.string(), z.literal(false)]);

/** The schema of the valid answers to each decision. */
export const ANSWERS = {
  serviceAvailable: flag,
  knownMethods: list,
  uriTooLong: flag,
  allowedMethods: list,
  malformedRequest: flag,
  isAuthorized: z.union([flag, z.object({ challenge: z.string() })]),
  forbidden: flag,
  rateLimited: z.union([flag, z.object({ retryAfter: z.union([z.number().min(0), z.date()]) })]),
  validContentHeaders: flag,
  validEntityLength: flag,
  contentTypesProvided: z.record(z.string().regex(/^[^*/]+\/[^*/]+$/), step),
  languagesProvided: list,
  charsetsProvided: list,
  rangesProvided: z.record(z.string(), z.union([z.literal('auto'), callback<AnyStep<readonly RestRange[]>>()])),
  variances: list,
  resourceExists: flag,
  generateEtag: z.union([z.string(), z.object({ tag: z.string(), weak: flag })]),
  lastModified: z.date(),
  expires: z.date(),
  previouslyExisted: flag,
  movedPermanently: location,
  movedTemporarily: location,
  allowMissingPost: flag,
  isConflict: flag,
  contentTypesAccepted: z.record(z.string(), callback<AnyStep<Accepted>>()),
  deleteCompleted: flag,
  rangeSatisfiable: z.union([flag, z.object({ total: z.int().min(0) })]),
  multipleChoices: flag,
};

export const definitionSchema = z.lazy(() =>
  z.strictObject({
    ...Object.fromEntries(Object.entries(ANSWERS).map(([name, answer]) => [name, z.union([step, answer]).optional()])),
    init: step.optional(),
    options: step.optional(),
    deleteResource: step.optional(),
    terminate: step.optional(),
  }),
);
