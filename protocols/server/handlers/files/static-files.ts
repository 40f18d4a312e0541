import { type Stats, statSync } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { basename, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { OptionsError } from '../../../../runtime/index.js';
import { callback, type Process, parseOptions } from '../../../../runtime/internal.js';
import type { ServerRequest } from '../../request/request.js';
import { toEntityTag } from '../../request/response/conditions.js';
import { OpenFile, unlessMissing } from '../../request/response/open-file.js';
import { mediaTypeOf, replyToRead, withCharset } from '../../request/response/reply-file.js';
import type { Handler } from '../../request/types.js';
import { HttpError } from '../../stream/errors.js';
import { acceptedCodings } from '../../stream/negotiation.js';
import { replying } from '../replying.js';
import { Root } from './root.js';

/** A setting that may depend on the file. `path` is relative to the root, with forward slashes. */
type PerFile<T> = T | ((path: string) => T | undefined);

/** The options of `staticFiles`. Give `root` or `file`. */
export interface StaticOptions {
  /** The folder in which the route's `*` is looked up. */
  root?: string | URL;
  /** The one file to serve, whatever the path. */
  file?: string | URL;
  /** The files to try, in order, when the path names a folder. Default: `['index.html']`. */
  index?: readonly string[];
  /** Whether to serve names that begin with a dot, or a list of those allowed, as `['.well-known']`. Default: false. */
  dotFiles?: boolean | readonly string[];
  /**
   * Whether `name.br` or `name.gz` is sent in place of `name` to a client that accepts it. A list chooses the codings and
   * their order, and can add `zstd` for `name.zst`. Default: true.
   */
  precompressed?: boolean | readonly ('br' | 'zstd' | 'gzip')[];
  /** Default: `no-cache`, which makes a client revalidate its copy each time. */
  cacheControl?: PerFile<string>;
  /** Default: by the file's extension. */
  mediaType?: PerFile<string>;
  /** The charset of `text/*` files. Default: `utf-8`. */
  charset?: PerFile<string | false>;
  /** Default: a tag made from the file's size and modification time. */
  etag?: boolean | ((path: string, stats: Stats) => string | Promise<string>);
}

const location = z
  .union([z.string().min(1), z.instanceof(URL)])
  .transform((given) => (given instanceof URL ? fileURLToPath(given) : resolve(given)));
const perFile = <T>(value: z.ZodType<T>) => z.union([value, callback<(path: string) => T | undefined>()]).optional();

const schema = z.strictObject({
  root: location.optional(),
  file: location.optional(),
  index: z.array(z.string()).default(['index.html']),
  dotFiles: z.union([z.boolean(), z.array(z.string())]).default(false),
  precompressed: z
    .union([z.boolean(), z.array(z.enum(['br', 'zstd', 'gzip']))])
    .default(true)
    .transform((given) => (given === true ? (['br', 'gzip'] as const) : given || [])),
  cacheControl: perFile(z.string()),
  mediaType: perFile(z.string()),
  charset: perFile(z.union([z.string(), z.literal(false)])),
  etag: z.union([z.boolean(), callback<(path: string, stats: Stats) => string | Promise<string>>()]).default(true),
});

type Settings = z.output<typeof schema>;

const EXTENSIONS = { br: '.br', zstd: '.zst', gzip: '.gz' } as const;

/**
 * Makes a handler that serves a folder, or one file.
 * @example route('GET /assets/*', staticFiles({ root: 'public' }))
 */
export function staticFiles(options: StaticOptions): Handler<{ readonly '*'?: string | undefined } | object> {
  const settings = parseOptions('staticFiles', schema, options);
  const { root, file } = settings;
  if ((root === undefined) === (file === undefined)) throw new OptionsError('staticFiles: give either root or file');
  const stats = statSync(root ?? (file as string), { throwIfNoEntry: false });
  if (root !== undefined && !stats?.isDirectory()) throw new OptionsError(`staticFiles: ${root} is not a folder`);
  if (file !== undefined && !stats?.isFile()) throw new OptionsError(`staticFiles: ${file} is not a file`);

  return replying<object>(async (req, self) => {
    if (req.method !== 'GET' && req.method !== 'HEAD') {
      throw new HttpError(405, undefined, { headers: { allow: 'GET, HEAD' } });
    }
    const owner = self.pid as Process;
    if (root !== undefined) return serveFolder(req, settings, root, owner);
    const open = (extension: string) => OpenFile.at(file + extension, owner);
    if (!(await serveFile(req, settings, basename(file as string), open))) throw new HttpError(404);
  });
}

async function serveFolder(req: ServerRequest, settings: Settings, folder: string, owner: Process): Promise<void> {
  // Resolved for each request, since the root may be a symbolic link that a deployment points at a new release.
  const realPath = await realpath(folder).catch(unlessMissing);
  if (realPath === undefined) throw new HttpError(404);
  const root = new Root(realPath, settings.dotFiles, owner);
  // A doubled slash, as from joining two parts of a URL, means the same as a single one.
  const wanted = (req.params['*'] ?? '').split('/').filter(Boolean).join('/');
  const serve = (path: string) => serveFile(req, settings, path, (suffix) => root.open((path + suffix).split('/')));
  const indexes = settings.index.map((name) => (wanted === '' ? name : `${wanted}/${name}`));

  if (req.path.endsWith('/')) {
    for (const index of indexes) if (await serve(index)) return;
  } else {
    if (await serve(wanted)) return;
    for (const index of indexes) {
      const path = await root.locate(index.split('/'));
      if (path === undefined || !(await stat(path).catch(unlessMissing))?.isFile()) continue;
      // Relative URLs in the index need the trailing slash. A relative location cannot redirect to another host.
      return req.redirect(`./${req.path.slice(req.path.lastIndexOf('/') + 1)}/${req.qs && `?${req.qs}`}`, 301);
    }
  }
  throw new HttpError(404);
}

/** Returns false if there is no such file. `open` takes a suffix for the file's name, such as `.gz`. */
async function serveFile(
  req: ServerRequest,
  settings: Settings,
  path: string,
  open: (suffix: string) => Promise<OpenFile | undefined>,
): Promise<boolean> {
  const original = await open('');
  if (original === undefined) return false;
  const { file, coding } = (await findPrecompressed(req, settings.precompressed, open)) ?? { file: original };
  const choose = <T>(setting: PerFile<T>) => (setting instanceof Function ? setting(path) : setting);
  const charset = choose(settings.charset) ?? 'utf-8';
  const headers = {
    'content-type': withCharset(choose(settings.mediaType) ?? mediaTypeOf(path, false), charset),
    'content-encoding': coding,
    'cache-control': choose(settings.cacheControl) ?? req.respHeader('cache-control') ?? 'no-cache',
    'x-content-type-options': 'nosniff',
    vary: settings.precompressed.length > 0 ? 'accept-encoding' : undefined,
  };
  const { etag: tagging } = settings;
  const own = typeof tagging === 'function' ? toEntityTag(await tagging(path, file.stats)) : file.etag;
  const etag = tagging === false ? undefined : { ...own, tag: coding ? `${own.tag}.${coding}` : own.tag };
  await replyToRead(req, req.response, headers, { etag, lastModified: file.stats.mtime }, file.content());
  return true;
}

async function findPrecompressed(
  req: ServerRequest,
  codings: readonly (keyof typeof EXTENSIONS)[],
  open: (suffix: string) => Promise<OpenFile | undefined>,
): Promise<{ file: OpenFile; coding?: string } | undefined> {
  // Clients expect the offsets of a range to refer to the uncompressed file.
  if (req.headers.range !== undefined) return undefined;
  for (const coding of acceptedCodings(req.headers, codings)) {
    const file = await open(EXTENSIONS[coding]);
    if (file !== undefined) return { file, coding };
  }
  return undefined;
}
