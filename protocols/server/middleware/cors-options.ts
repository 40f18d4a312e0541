import { z } from 'zod';
import { callback } from '../../../runtime/internal.js';
import { isToken } from '../../wire/http/fields.js';
import type { HttpRequest } from '../request/types.js';

/** The options of `cors`. */
export interface CorsOptions {
  /**
   * The origins whose pages may read the responses: `'*'` for all, a list, or a synchronous function. An entry such as
   * `'https://*.example.com'` stands for every subdomain.
   */
  origins: '*' | readonly string[] | ((origin: string, req: HttpRequest) => boolean);
  /** Whether those pages may send cookies. It cannot be combined with a wildcard. Default: false. */
  credentials?: boolean;
  /** The methods that a page may use. Default: GET, HEAD, POST, PUT, PATCH and DELETE. */
  methods?: readonly string[];
  /** The request headers that a page may set. Default: any that it asks for. */
  allowHeaders?: readonly string[];
  /** The response headers that a page may read, beyond the few that it always can. Default: none. */
  exposeHeaders?: readonly string[];
  /** How long a browser may remember the answer to a preflight, in seconds. Default: 600. */
  maxAge?: number;
}

const ORIGIN = /^([a-z][a-z\d+.-]*):\/\/(\*\.)?([a-z\d_.-]+|\[[a-f\d:.]+\])(?::(\d+))?$/;
const DEFAULT_PORTS: Readonly<Record<string, string>> = { http: '80', https: '443' };

/** An entry that no browser would send could never match, so it is refused at the start. */
function faultOf(entry: string): string | undefined {
  if (entry === '*' || entry === 'null') return undefined;
  const [, scheme = '', wildcard, host, port] = ORIGIN.exec(entry) ?? [];
  if (host === undefined)
    return `${JSON.stringify(entry)} is not an origin; give a scheme and a host in lower-case ASCII with no path, such as https://app.example`;
  if (port !== undefined && port === DEFAULT_PORTS[scheme]) return `a browser leaves the port out of "${entry}"`;
  return wildcard && !host.includes('.') && host !== 'localhost'
    ? `"${entry}" stands for a whole top-level domain`
    : undefined;
}

const names = z.array(z.string().refine(isToken, 'expected one name in each entry'));

export const corsSchema = z.lazy(() =>
  z
    .strictObject({
      origins: z.union(
        [
          z.literal('*').transform(() => ['*']),
          z.array(z.string()),
          callback<(origin: string, req: HttpRequest) => unknown>(),
        ],
        "expected '*', a list of origins, or a function",
      ),
      credentials: z.boolean().default(false),
      methods: names.default(['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE']),
      allowHeaders: names.optional(),
      exposeHeaders: names.default([]),
      maxAge: z.int().min(0).default(600),
    })
    .superRefine((settings, context) => {
      const refuse = (option: string, message: string) => context.addIssue({ code: 'custom', path: [option], message });
      const origins = Array.isArray(settings.origins) ? settings.origins : [];
      for (const fault of origins.map(faultOf)) if (fault !== undefined) refuse('origins', fault);
      if (!settings.credentials) return;
      if (origins.includes('*') || origins.includes('null'))
        refuse(
          'origins',
          "with credentials, the wildcard '*' or 'null' would let any page act as your users; list the origins",
        );
      for (const option of ['methods', 'allowHeaders', 'exposeHeaders'] as const)
        if (settings[option]?.includes('*'))
          refuse(option, "with credentials, a browser takes the wildcard '*' as a name; list the names");
    }),
);

export type CorsSettings = z.output<typeof corsSchema>;
