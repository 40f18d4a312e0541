import { OptionsError } from '../../../../runtime/index.js';
import { parseField } from '../../../wire/headers/parsed.js';
import { encodeUri, isSameCharset } from '../../../wire/http/text.js';
import { wrongType } from '../../request/body/content.js';
import {
  failed,
  isNotModified,
  toEntityTag,
  type Validators,
  validatorHeaders,
} from '../../request/response/conditions.js';
import { HttpError } from '../../stream/errors.js';
import { admit } from './admission.js';
import type { Accepted, AnyStep } from './definition.js';
import { Representation } from './representation.js';
import type { Resource } from './resource.js';

/** Runs a request through the resource's decisions, and sends the response. */
export async function runFlow(resource: Resource): Promise<void> {
  const { req, definition } = resource;
  const allow = await admit(resource);
  if (req.method === 'OPTIONS') {
    req.setRespHeader('allow', allow);
    if (definition.options) await resource.run(definition.options);
    return req.reply(200);
  }
  const representation = new Representation(resource);
  await representation.negotiate();
  const exists = (await resource.ask('resourceExists')) ?? true;
  return exists ? serveExisting(resource, representation) : serveMissing(resource, representation);
}

async function serveExisting(resource: Resource, representation: Representation): Promise<void> {
  const { req } = resource;
  const { method } = req;
  const etag = await resource.ask('generateEtag');
  const lastModified = await resource.ask('lastModified');
  const validators: Validators = { etag: etag === undefined ? etag : toEntityTag(etag), lastModified };
  const isCurrent = isNotModified(req, validators);
  if (method === 'DELETE') return remove(resource, representation);
  if (method === 'PUT' || method === 'POST' || method === 'PATCH') return accept(resource, representation, true);
  if (method !== 'GET' && method !== 'HEAD') return representation.conclude(200);
  req.setRespHeaders({ ...validatorHeaders(validators), expires: (await resource.ask('expires'))?.toUTCString() });
  return isCurrent ? representation.conclude(304) : representation.send(validators);
}

async function serveMissing(resource: Resource, representation: Representation): Promise<void> {
  const { req } = resource;
  if (req.headers['if-match'] !== undefined) throw failed('if-match');
  const existed = req.method === 'PUT' ? undefined : await resource.ask('previouslyExisted');
  if (existed !== false) {
    const permanentLocation = await resource.ask('movedPermanently');
    if (permanentLocation) return req.redirect(permanentLocation, 301);
    const temporaryLocation = req.method !== 'PUT' && (await resource.ask('movedTemporarily'));
    if (temporaryLocation) return req.redirect(temporaryLocation, 307);
  }
  const creates = req.method === 'PUT' || (req.method === 'POST' && (await resource.ask('allowMissingPost')) !== false);
  if (!creates) throw new HttpError(existed ? 410 : 404);
  return accept(resource, representation, false);
}

async function remove(resource: Resource, representation: Representation): Promise<void> {
  const { deleteResource } = resource.definition;
  if (deleteResource === undefined) throw new OptionsError('rest: DELETE is allowed, but there is no deleteResource');
  if ((await resource.run(deleteResource)) === false) throw new HttpError(500, 'The resource could not be deleted');
  return representation.conclude((await resource.ask('deleteCompleted')) === false ? 202 : undefined);
}

async function accept(resource: Resource, representation: Representation, exists: boolean): Promise<void> {
  const { req } = resource;
  if (req.method === 'PUT' && (await resource.ask('isConflict'))) throw new HttpError(409);
  const outcome = await resource.run(await acceptorOf(resource));
  if (outcome === false) throw new HttpError(400);
  const { created, seeOther } = Object(outcome) as { created?: unknown; seeOther?: unknown };
  const location = created ?? seeOther;
  if (typeof location === 'string') {
    req.setRespHeader('location', encodeUri(location));
    return representation.conclude(created === undefined ? 303 : 201);
  }
  const isCreated = !exists && (req.method === 'PUT' || req.respHeader('location') !== undefined);
  return representation.conclude(isCreated ? 201 : undefined);
}

async function acceptorOf(resource: Resource): Promise<AnyStep<Accepted>> {
  const acceptors = (await resource.ask('contentTypesAccepted')) ?? {};
  const given = resource.req.parseHeader('content-type') ?? { type: '', params: {} };
  const matching = (range: string) =>
    Object.entries(acceptors).find(([key]) => {
      const { type, params = {} } = parseField('content-type', key) ?? {};
      return (
        type === range &&
        Object.entries(params).every(([name, value = '']) =>
          name === 'charset' ? isSameCharset(given.params[name] ?? '', value) : given.params[name] === value,
        )
      );
    })?.[1];
  const acceptor = matching(given.type) ?? matching(given.type.replace(/\/.*/, '/*')) ?? matching('*/*');
  if (acceptor === undefined)
    throw wrongType(given, Object.keys(acceptors).join(' or ') || 'one that this resource takes');
  return acceptor;
}
