import { inspect } from 'node:util';
import type { z } from 'zod';
import { OptionsError, type Self } from '../../../../runtime/index.js';
import type { RangeRequest } from '../../../wire/headers/range.js';
import type { ServerRequest } from '../../request/request.js';
import type { Response } from '../../request/response/response.js';
import { ANSWERS, type AnyDefinition, type AnyStep } from './definition.js';

/** Thrown through the flow when one of the user's functions has replied, or the request's process has ended. */
export const FLOW_ENDED: unique symbol = Symbol('flow ended');

export type Decision = keyof typeof ANSWERS;

export interface Negotiated {
  mediaType: string | undefined;
  language: string | undefined;
  charset: string | undefined;
  range: RangeRequest | undefined;
}

/** A user's definition bound to one request. The flow asks it for each decision. */
export class Resource {
  readonly req: ServerRequest & Negotiated;
  readonly definition: AnyDefinition;
  readonly #state: unknown;
  readonly #self: Self;
  readonly #mark: number;

  constructor(definition: AnyDefinition, state: unknown, req: ServerRequest, self: Self) {
    this.definition = definition;
    this.req = Object.assign(req, { mediaType: undefined, language: undefined, charset: undefined, range: undefined });
    this.#state = state;
    this.#self = self;
    this.#mark = req.pending.mark;
  }

  get response(): Response {
    return this.req.response;
  }

  async run<T>(step: AnyStep<T>): Promise<T> {
    const result = await step(this.#state, this.req, this.#self);
    if (this.req.isAnswered(this.#mark) || !this.#self.pid.alive) throw FLOW_ENDED;
    return result;
  }

  /** Returns undefined if the definition leaves this decision out. */
  async ask<Name extends Decision>(name: Name): Promise<z.output<(typeof ANSWERS)[Name]> | undefined>;
  async ask(name: Decision): Promise<unknown> {
    const given: unknown = this.definition[name];
    if (typeof given !== 'function') return given;
    const answer = await this.run(given as AnyStep);
    // A check that returns nothing, such as `user?.isAdmin`, means false. It must not get the default of an absent
    // check.
    if (answer === undefined || answer === null) return ANSWERS[name].safeParse(false).data;
    if (ANSWERS[name].safeParse(answer).success) return answer;
    throw new OptionsError(`rest: ${name} cannot be answered with ${inspect(answer, { depth: 0 })}`);
  }
}
