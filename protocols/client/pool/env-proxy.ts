import { OptionsError } from '../../../runtime/index.js';
import { type ProxySettings, proxySchema } from '../dial/proxy-options.js';
import type { Origin } from '../origin.js';
import { parseNoProxy } from './no-proxy.js';
import type { PoolSettings } from './options.js';

/** Returns the settings for each origin, which differ only in the proxy. The environment is read once, now. */
export function settingsByOrigin(settings: PoolSettings): (origin: Origin) => PoolSettings {
  if (!settings.proxyFromEnv || settings.proxy.length > 0 || settings.socketPath !== undefined) return () => settings;
  const { env } = process;
  const isExempt = parseNoProxy(env.no_proxy || env.NO_PROXY || '');
  // Under CGI, a client can set HTTP_PROXY by sending the header `proxy`.
  const http = env.REQUEST_METHOD === undefined ? ['http_proxy', 'HTTP_PROXY'] : ['http_proxy'];
  const proxied = {
    http: { ...settings, proxy: proxyIn(http) },
    https: { ...settings, proxy: proxyIn(['https_proxy', 'HTTPS_PROXY']) },
  };
  return (origin) => (isExempt(origin) ? settings : proxied[origin.scheme]);
}

/** The proxy in the first of these variables that is not empty. */
function proxyIn(names: readonly string[]): ProxySettings[] {
  for (const name of [...names, 'all_proxy', 'ALL_PROXY']) {
    const value = process.env[name]?.trim();
    if (!value) continue;
    try {
      return proxySchema.parse(value.includes('://') ? value : `http://${value}`);
    } catch (cause) {
      // The message leaves out the value, which may contain a password.
      throw new OptionsError(`clientPool: ${name} is not a proxy that can be used. ${(cause as Error).message}`);
    }
  }
  return [];
}
