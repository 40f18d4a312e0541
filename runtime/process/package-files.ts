// The pool's threads, SQLite's thread and the cluster's agent each run a file of the package. An application's bundle
// has none of those files, so `scripts/bundle.js` also puts the text of each one into the module that starts it.

import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';

/** The URL of the file that holds this code. A CommonJS bundle has no `import.meta.url`. */
function ownUrl(): string {
  return import.meta.url ?? pathToFileURL(__filename).href;
}

/** Loads a package at run time. A bundler does not follow this call, so it leaves the package out. */
export function requireExternal<Exports>(name: string): Exports {
  return createRequire(ownUrl())(name);
}

/** The path that the package's `imports` give for `name`. Undefined in an application's bundle. */
export function findPackageFile(name: `#${string}`): string | undefined {
  try {
    return createRequire(ownUrl()).resolve(name);
  } catch {
    return undefined;
  }
}

/** A `data:` URL for the text of a module. The module finds packages as it would if it stood in this file's folder. */
export function moduleUrlOf(source: string): URL {
  const text = `import.meta.url = ${JSON.stringify(ownUrl())};${source}`;
  return new URL(`data:text/javascript;base64,${Buffer.from(text).toString('base64')}`);
}
