import { basename } from 'node:path';
import otherTypes from 'mime/types/other.js';
import standardTypes from 'mime/types/standard.js';

/** The `mime` package builds its indexes when it is loaded. This one is built at its first use. */
let typesByExtension: Map<string, string> | undefined;

/** A star marks an extension that belongs to another type. */
function indexTypes(): Map<string, string> {
  const types = [standardTypes, otherTypes].flatMap((table) => Object.entries<string[]>(table));
  return new Map(
    types.flatMap(([type, extensions]) =>
      extensions.flatMap((each) => (each[0] === '*' ? [] : [[each, type] as const])),
    ),
  );
}

/** The media type for an extension such as `css`, or for a name that ends in one. */
export function mediaTypeOfExtension(name: string): string {
  typesByExtension ??= indexTypes();
  return typesByExtension.get(name.slice(name.lastIndexOf('.') + 1).toLowerCase()) ?? 'application/octet-stream';
}

export function mediaTypeOf(path: string, charset: string | false = 'utf-8'): string {
  const name = basename(path);
  return withCharset(mediaTypeOfExtension(name.includes('.') ? name : ''), charset);
}

export function withCharset(type: string, charset: string | false): string {
  return charset && /^text\/[^;]*$/.test(type) ? `${type}; charset=${charset}` : type;
}
