import { basename, extname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { limit, type Process, parseOptions } from '../../../../runtime/internal.js';
import { formatAttachment } from '../../../wire/headers/disposition.js';
import { normalizeHeaders, type OutgoingHeaders } from '../../../wire/http/fields.js';
import { HttpError } from '../../stream/errors.js';
import type { HttpRequest } from '../types.js';
import { isNotModified, toEntityTag, type Validators, validatorHeaders, wantedRange } from './conditions.js';
import { mediaTypeOf } from './media-types.js';
import { OpenFile } from './open-file.js';
import { type Content, replyWithContent, SENT } from './ranges.js';
import type { Response } from './response.js';
import type { FileOptions } from './types.js';

const schema = z.lazy(() =>
  z.strictObject({
    status: z.int().min(200).max(599).default(200),
    headers: z.custom<OutgoingHeaders>().default({}),
    download: z.union([z.boolean(), z.string()]).default(false),
    offset: z.int().min(0).default(0),
    length: limit(0).default(Infinity),
  }),
);

/** Answers a GET or HEAD with `content`, honouring the request's preconditions and range. */
export function replyToRead(
  req: HttpRequest<unknown>,
  response: Response,
  given: OutgoingHeaders,
  validators: Validators,
  content: Content,
): Promise<void> {
  // Adding to an object that a spread has made is several times slower than this.
  const headers: Record<string, OutgoingHeaders[string]> = Object.assign({}, given, validatorHeaders(validators));
  if (isNotModified(req, validators)) {
    headers['content-type'] = undefined;
    headers['content-encoding'] = undefined;
    response.send(304, headers, '');
    return SENT;
  }
  headers['accept-ranges'] = 'bytes';
  return replyWithContent(response, 200, headers, content, wantedRange(req, validators));
}

export async function replyFile(
  req: HttpRequest<unknown>,
  response: Response,
  owner: Process,
  location: string | URL,
  options: FileOptions = {},
): Promise<void> {
  const { status, download, offset, length, ...rest } = parseOptions('replyFile', schema, options);
  const path = location instanceof URL ? fileURLToPath(location) : location;
  const name = typeof download === 'string' ? download : basename(path);
  const headers: OutgoingHeaders = {
    'content-type': req.respHeader('content-type') ?? mediaTypeOf(extname(path) ? path : name),
    'content-disposition': download === false ? undefined : formatAttachment(name),
    ...normalizeHeaders(rest.headers),
  };
  const file = await OpenFile.at(path, owner);
  if (file === undefined) throw new HttpError(404);
  const content = file.content(offset, length);
  const isRead = status === 200 && (req.method === 'GET' || req.method === 'HEAD');
  const etag = toEntityTag(String(headers.etag ?? req.respHeader('etag') ?? file.etag.tag));
  if (isRead) await replyToRead(req, response, headers, { etag, lastModified: file.stats.mtime }, content);
  else await replyWithContent(response, status, headers, content);
  await file.handle.close();
}
