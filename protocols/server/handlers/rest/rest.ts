import { OptionsError } from '../../../../runtime/index.js';
import { NORMAL, parseOptions } from '../../../../runtime/internal.js';
import type { AnyParams, Handler } from '../../request/types.js';
import { replying } from '../replying.js';
import { withTerminate } from '../terminate.js';
import { type AnyDefinition, definitionSchema, type RestDefinition } from './definition.js';
import { runFlow } from './flow.js';
import { FLOW_ENDED, Resource } from './resource.js';

/**
 * Makes a handler from facts about a resource. It works out the status and headers that HTTP calls for: methods,
 * negotiation, conditional requests, ranges, creation and deletion.
 * @example
 * route('/notes/:id', rest({
 *   init: (req) => notes.get(req.params.id),
 *   resourceExists: (note) => note !== undefined,
 *   contentTypesProvided: { 'application/json': (note) => note },
 * }));
 */
export function rest<State = undefined, Params = AnyParams>(given: RestDefinition<State, Params>): Handler<Params> {
  const definition = parseOptions('rest', definitionSchema, given) as AnyDefinition;
  if (definition.allowedMethods === undefined && (definition.contentTypesAccepted || definition.deleteResource)) {
    throw new OptionsError('rest: give allowedMethods, or contentTypesAccepted and deleteResource are never reached');
  }
  return replying<Params>(async (req, self) => {
    const { mark } = req.pending;
    const state = await definition.init?.(req, self);
    await withTerminate(
      self,
      (reason) => definition.terminate?.(state, reason, req),
      async () => {
        try {
          if (!req.isAnswered(mark)) await runFlow(new Resource(definition, state, req, self));
        } catch (thrown) {
          if (thrown !== FLOW_ENDED) throw thrown;
        }
        return NORMAL;
      },
    );
  });
}
