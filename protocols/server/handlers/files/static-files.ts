import { type Stats, statSync } from 'node:fs';
import { realpath } from 'node:fs/promises';
import { basename, dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { OptionsError } from '../../../../runtime/index.js';
import { callback, type Process, parseOptions } from '../../../../runtime/internal.js';
import type { EntityTag } from '../../../wire/headers/validators.js';
import type { ServerRequest } from '../../request/request.js';
import { toEntityTag } from '../../request/response/conditions.js';
import { mediaTypeOf, withCharset } from '../../request/response/media-types.js';
import { type OpenFile, unlessMissing } from '../../request/response/open-file.js';
import { replyToRead } from '../../request/response/reply-file.js';
import type { Handler } from '../../request/types.js';
import { HttpError } from '../../stream/errors.js';
import { acceptedCodings } from '../../stream/negotiation.js';
import { replying } from '../replying.js';
import { type Batch, batching, Unshared } from './batch.js';
import { FileCache } from './file-cache.js';
import { FolderRoot, type Root, trustedRoot } from './root.js';
import type { Snapshot } from './snapshot.js';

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
  /** The value of `cache-control`. Default: `no-cache`, which makes a client revalidate its copy each time. */
  cacheControl?: PerFile<string>;
  /** Default: by the file's extension. */
  mediaType?: PerFile<string>;
  /** The charset of `text/*` files. Default: `utf-8`. */
  charset?: PerFile<string | false>;
  /** Default: a tag made from the file's size and modification time. */
  etag?: boolean | ((path: string, stats: Stats) => string | Promise<string>);
  /**
   * Whether small files are kept in memory, and read again when `stat` shows a change. Turn it off where `stat` may be out
   * of date, as on NFS. Default: true.
   */
  cache?: boolean;
}

const location = z
  .union([z.string().min(1), z.instanceof(URL)])
  .transform((given) => (given instanceof URL ? fileURLToPath(given) : resolve(given)));
const perFile = <T>(value: z.ZodType<T>) => z.union([value, callback<(path: string) => T | undefined>()]).optional();

const schema = z.lazy(() =>
  z.strictObject({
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
    cache: z.boolean().default(true),
  }),
);

type Settings = z.output<typeof schema>;
type ServedFile = Snapshot | OpenFile;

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

  const joinBatch = batching(() => findRoot(settings), settings.cache ? new FileCache() : undefined);
  const onlyName = file && basename(file);

  return replying<object>(async (req, self) => {
    if (req.method !== 'GET' && req.method !== 'HEAD') {
      throw new HttpError(405, undefined, { headers: { allow: 'GET, HEAD' } });
    }
    const owner = self.pid as Process;
    const batch = joinBatch();
    const wanted = onlyName ?? withoutEmptyNames(req.params['*'] ?? '');
    const isFolder = onlyName === undefined && req.path.endsWith('/');
    for (const path of isFolder ? indexesOf(wanted, settings) : [wanted]) {
      const found = await batch.find(path);
      const file = found instanceof Unshared ? await found.open(owner) : found;
      if (file === undefined) continue;
      // Clients expect the offsets of a range to refer to the uncompressed file.
      const mayEncode = req.headers.range === undefined && req.headers['accept-encoding'] !== undefined;
      const sibling = mayEncode ? await findPrecompressed(req, settings, batch, path, owner) : undefined;
      return await replyWithFile(req, settings, path, sibling?.file ?? file, sibling?.coding);
    }
    if (isFolder || onlyName !== undefined) throw new HttpError(404);
    return redirectToFolder(req, batch, indexesOf(wanted, settings));
  });
}

async function findRoot({ root, file, dotFiles }: Settings): Promise<Root | undefined> {
  if (root === undefined) return trustedRoot(dirname(file as string));
  // Resolved for each batch, since the root may be a symbolic link that a deployment points at a new release.
  const realPath = await realpath(root).catch(unlessMissing);
  return realPath === undefined ? undefined : new FolderRoot(realPath, dotFiles);
}

/** A doubled slash, as from joining two parts of a URL, means the same as a single one. */
function withoutEmptyNames(path: string): string {
  return /^\/|\/\/|\/$/.test(path) ? path.split('/').filter(Boolean).join('/') : path;
}

function indexesOf(folder: string, { index }: Settings): string[] {
  return index.map((name) => (folder === '' ? name : `${folder}/${name}`));
}

async function redirectToFolder(req: ServerRequest, batch: Batch, indexes: readonly string[]): Promise<void> {
  for (const index of indexes) {
    if (!(await batch.hasFile(index))) continue;
    // Relative URLs in the index need the trailing slash. A relative location cannot redirect to another host.
    return req.redirect(`./${req.path.slice(req.path.lastIndexOf('/') + 1)}/${req.qs && `?${req.qs}`}`, 301);
  }
  throw new HttpError(404);
}

async function findPrecompressed(
  req: ServerRequest,
  settings: Settings,
  batch: Batch,
  path: string,
  owner: Process,
): Promise<{ file: ServedFile; coding: string } | undefined> {
  for (const coding of acceptedCodings(req.headers, settings.precompressed)) {
    const found = await batch.find(path + EXTENSIONS[coding]);
    const file = found instanceof Unshared ? await found.open(owner) : found;
    if (file !== undefined) return { file, coding };
  }
  return undefined;
}

function replyWithFile(
  req: ServerRequest,
  settings: Settings,
  path: string,
  file: ServedFile,
  coding: string | undefined,
): Promise<void> {
  const choose = <T>(setting: PerFile<T>) => (setting instanceof Function ? setting(path) : setting);
  const charset = choose(settings.charset) ?? 'utf-8';
  // Asking for a preset would create the presets, and every header would then be merged with them.
  const preset = req.response.hasPresets ? req.respHeader('cache-control') : undefined;
  const headers = {
    'content-type': withCharset(choose(settings.mediaType) ?? mediaTypeOf(path, false), charset),
    'content-encoding': coding,
    'cache-control': choose(settings.cacheControl) ?? preset ?? 'no-cache',
    'x-content-type-options': 'nosniff',
    vary: settings.precompressed.length > 0 ? 'accept-encoding' : undefined,
  };
  const reply = (own: EntityTag | undefined) => {
    const etag = own && coding ? { weak: own.weak, tag: `${own.tag}.${coding}` } : own;
    return replyToRead(req, req.response, headers, { etag, lastModified: file.stats.mtime }, file.content());
  };
  const { etag: tagging } = settings;
  if (typeof tagging !== 'function') return reply(tagging ? file.etag : undefined);
  return Promise.resolve(tagging(path, copyStats(file.stats))).then((given) => reply(toEntityTag(given)));
}

/** Other requests may share `stats`, so a callback is given a copy. */
function copyStats(stats: Stats): Stats {
  const copy = Object.create(Object.getPrototypeOf(stats));
  for (const [key, value] of Object.entries(stats)) copy[key] = value instanceof Date ? new Date(value) : value;
  return copy;
}
