import type { z } from 'zod';
import { OptionsError } from '../../runtime/index.js';
import { parseOptions } from '../../runtime/internal.js';
import type { HandshakePlan } from '../socket/handshake.js';
import { mergeTls, type TlsOptions, withoutSecrets } from '../tls/options.js';
import { TlsServer } from '../tls/tls-server.js';
import { checkPlace, type ListenSettings, listenShape, type TransportOptions } from './options.js';
import type { Serve } from './protocol.js';

type Options = Readonly<Record<string, unknown>>;

/** What sets one sort of listener apart from another. */
export interface ListenerKind<Settings extends ListenSettings = ListenSettings> {
  /** The function that users call, for errors. */
  readonly component: string;
  /** The default id. */
  readonly id: string;
  readonly schema: z.ZodObject;
  /** The protocols to offer over TLS, unless the user names others. */
  alpn?(settings: Settings): readonly string[];
  serve(settings: Settings): Serve;
  /** The protocol's options as users see them, given those of `settings` that are not the transport's. */
  protocolOptions(own: Options): unknown;
  /** The options to change, given what users passed to `setProtocolOptions`. */
  protocolChanges(options: unknown): Options;
}

const FIXED = ['id', 'restart', 'significant', 'startTimeout'];

/**
 * A listener's options at one moment, checked and ready to use. A change makes a new one, so a connection keeps the one
 * that it began with, and a change that is refused leaves no trace.
 */
export class Configuration {
  readonly settings: ListenSettings;
  readonly serve: Serve;
  readonly handshake: HandshakePlan;
  readonly #kind: ListenerKind;
  readonly #given: Options;

  constructor(kind: ListenerKind, given: unknown, withSameTls?: Configuration) {
    const settings = parseOptions(kind.component, kind.schema, given) as ListenSettings;
    checkPlace(kind.component, settings);
    const { proxyHeader, transport, handshakeTimeout: timeout } = settings;
    const alpn = kind.alpn?.(settings);
    const keepsTls = withSameTls !== undefined && String(kind.alpn?.(withSameTls.settings)) === String(alpn);
    const tls = keepsTls ? withSameTls.handshake.tls : settings.tls && new TlsServer(settings.tls, alpn);
    this.#kind = kind;
    this.#given = { ...(given as Options) };
    this.settings = settings;
    this.serve = kind.serve(settings);
    this.handshake = { proxyHeader, transport, tls, timeout };
  }

  get transportOptions(): TransportOptions {
    const { tls } = this.settings;
    return { ...this.#pick(isTransports), ...(tls && { tls: withoutSecrets(tls) }) };
  }

  get protocolOptions(): unknown {
    return this.#kind.protocolOptions(this.#pick(isProtocols));
  }

  withTransportOptions(options: TransportOptions): Configuration {
    const changes = changesIn('setTransportOptions', options, isTransports);
    const moves = [changes.port, changes.path, changes.fd].some((each) => each !== undefined);
    const oldPlace = moves && {
      port: undefined,
      path: undefined,
      fd: undefined,
      ...(changes.port === undefined && { host: undefined }),
    };
    const tls = changes.tls && {
      tls: mergeTls(this.#given.tls as TlsOptions | undefined, changesIn('setTransportOptions: tls', changes.tls)),
    };
    const given = { ...this.#given, ...oldPlace, ...changes, ...tls };
    return new Configuration(this.#kind, given, 'tls' in changes ? undefined : this);
  }

  withProtocolOptions(options: unknown): Configuration {
    const changes = changesIn('setProtocolOptions', this.#kind.protocolChanges(options), isProtocols);
    return new Configuration(this.#kind, { ...this.#given, ...changes }, this);
  }

  #pick(wanted: (name: string) => boolean): Options {
    return Object.fromEntries(
      Object.entries(this.settings).filter(([name, value]) => wanted(name) && value !== undefined),
    );
  }
}

function isTransports(name: string): boolean {
  return name in listenShape && !FIXED.includes(name);
}

function isProtocols(name: string): boolean {
  return !(name in listenShape);
}

/** An option that is `undefined` is not given, so that a missing value can never turn TLS or a limit off. */
function changesIn<Changes extends object>(
  method: string,
  changes: Changes,
  allowed = (_name: string) => true,
): Changes {
  if (typeof changes !== 'object' || changes === null) throw new OptionsError(`${method} takes an object of options`);
  const refused = Object.keys(changes).find((name) => !allowed(name));
  if (refused !== undefined) throw new OptionsError(`${method}: "${refused}" is not an option that it can change`);
  return Object.fromEntries(Object.entries(changes).filter(([, value]) => value !== undefined)) as Changes;
}
