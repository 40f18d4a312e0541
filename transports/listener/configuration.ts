import type { z } from 'zod';
import { OptionsError } from '../../runtime/index.js';
import { parseOptions } from '../../runtime/internal.js';
import type { HandshakePlan } from '../socket/handshake.js';
import { mergeTls, type TlsOptions, withoutSecrets } from '../tls/options.js';
import { TlsServer } from '../tls/tls-server.js';
import { checkAddressOptions, type ListenSettings, listenShape, type TransportOptions } from './options.js';
import type { Serve } from './protocol.js';

type Options = Readonly<Record<string, unknown>>;

/** What sets one sort of listener apart from another. */
export interface ListenerKind<Settings extends ListenSettings = ListenSettings> {
  /** The name of the function that users call. It appears in error messages. */
  readonly component: string;
  /** The default id. */
  readonly id: string;
  readonly schema: z.ZodObject;
  /** The protocols to offer over TLS, unless the user names others. */
  alpn?(settings: Settings): readonly string[];
  serve(settings: Settings): Serve;
  /** Converts the settings that do not belong to the transport into the protocol options that users see. */
  protocolOptions(own: Options): unknown;
  /** The options to change, given what users passed to `setProtocolOptions`. */
  protocolChanges(options: unknown): Options;
}

const FIXED = ['id', 'restart', 'significant', 'startTimeout'];

/**
 * An immutable, validated snapshot of a listener's options. A change creates a new `Configuration`, so existing
 * connections keep the options they started with, and a rejected change has no effect.
 */
export class Configuration {
  readonly settings: ListenSettings;
  readonly serve: Serve;
  readonly handshake: HandshakePlan;
  readonly #kind: ListenerKind;
  readonly #given: Options;

  constructor(kind: ListenerKind, given: unknown, withSameTls?: Configuration) {
    const settings = parseOptions(kind.component, kind.schema, given) as ListenSettings;
    checkAddressOptions(kind.component, settings);
    const { proxyHeader, transport, handshakeTimeout: timeout } = settings;
    const alpn = kind.alpn?.(settings);
    const keepsTls = withSameTls !== undefined && String(kind.alpn?.(withSameTls.settings)) === String(alpn);
    const listener = JSON.stringify([settings.host, settings.port, settings.path, settings.fd]);
    const tls = keepsTls ? withSameTls.handshake.tls : settings.tls && new TlsServer(settings.tls, alpn, listener);
    this.#kind = kind;
    this.#given = { ...(given as Options) };
    this.settings = settings;
    this.serve = kind.serve(settings);
    this.handshake = { proxyHeader, transport, tls, timeout };
  }

  get transportOptions(): TransportOptions {
    const { tls } = this.settings;
    return { ...this.#pick(isTransportOption), ...(tls && { tls: withoutSecrets(tls) }) };
  }

  get protocolOptions(): unknown {
    return this.#kind.protocolOptions(this.#pick(isProtocolOption));
  }

  withTransportOptions(options: TransportOptions): Configuration {
    const changes = changesIn('setTransportOptions', options, isTransportOption);
    const moves = [changes.port, changes.path, changes.fd].some((each) => each !== undefined);
    const oldAddress = moves && {
      port: undefined,
      path: undefined,
      fd: undefined,
      ...(changes.port === undefined && { host: undefined }),
    };
    const tls = changes.tls && {
      tls: mergeTls(this.#given.tls as TlsOptions | undefined, changesIn('setTransportOptions: tls', changes.tls)),
    };
    const given = { ...this.#given, ...oldAddress, ...changes, ...tls };
    const next = new Configuration(this.#kind, given, 'tls' in changes ? undefined : this);
    if ('tls' in changes) next.handshake.tls?.ticketKeys.rotate();
    return next;
  }

  withProtocolOptions(options: unknown): Configuration {
    const changes = changesIn('setProtocolOptions', this.#kind.protocolChanges(options), isProtocolOption);
    return new Configuration(this.#kind, { ...this.#given, ...changes }, this);
  }

  #pick(wanted: (name: string) => boolean): Options {
    return Object.fromEntries(
      Object.entries(this.settings).filter(([name, value]) => wanted(name) && value !== undefined),
    );
  }
}

function isTransportOption(name: string): boolean {
  return name in listenShape && !FIXED.includes(name);
}

function isProtocolOption(name: string): boolean {
  return !(name in listenShape);
}

/** An option set to `undefined` is ignored, so that a missing value can never turn off TLS or a limit. */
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
