const KNOWN = new Set(['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'CONNECT', 'TRACE', 'QUERY']);

/** A client can make up any number of methods, and each would be a series of its own. */
export function knownMethod(method: string): string {
  return KNOWN.has(method) ? method : '_OTHER';
}
