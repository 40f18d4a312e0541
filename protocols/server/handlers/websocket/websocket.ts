import { OptionsError } from '../../../../runtime/index.js';
import { parseOptions } from '../../../../runtime/internal.js';
import { BuiltInProtocol } from '../../../../transports/listener/protocol.js';
import { DeflateCodec } from '../../../common/websocket-codec.js';
import { acceptValue } from '../../../common/websocket-key.js';
import { parseField } from '../../../wire/headers/parsed.js';
import { withoutRepeats } from '../../../wire/http/fields.js';
import { acceptOffer } from '../../../wire/websocket/deflate-parameters.js';
import type { ServerRequest } from '../../request/request.js';
import type { AnyParams, Handler, HttpRequest } from '../../request/types.js';
import { expectUpgrade } from '../../request/upgrade.js';
import { HttpError } from '../../stream/errors.js';
import { replying } from '../replying.js';
import { WebSocketBehaviour } from './behaviour.js';
import { definitionSchema, type WebSocketDefinition, type WebSocketSettings } from './definition.js';

/**
 * Makes a handler that upgrades to WebSocket, over either version of HTTP. Each session is an actor of its own.
 * @example
 * const room = group<string>('room');
 * route('GET /chat', websocket({
 *   init: (req, ws, self) => room.join(self.pid),
 *   frame: (state, { data }) => room.broadcast(String(data)),
 * }));
 */
export function websocket<State = undefined, M = unknown, Params = AnyParams, Info = M>(
  definition: WebSocketDefinition<State, M, Params, Info>,
): Handler<Params> {
  const settings = parseOptions('websocket', definitionSchema, definition);
  return replying<Params>((req) => upgrade(settings, req));
}

async function upgrade(settings: WebSocketSettings, req: ServerRequest): Promise<void> {
  const { mark } = req.pending;
  const accept = checkHandshake(req);
  const isAllowed = isAllowedOrigin(settings, req);
  if (req.isAnswered(mark)) return;
  if (!isAllowed) throw new HttpError(403, 'Pages of this origin may not open this WebSocket');
  const offered = req.parseHeader('sec-websocket-protocol') ?? [];
  const { compress } = settings;
  const deflate =
    compress &&
    acceptOffer(parseField('sec-websocket-extensions', req.headers['sec-websocket-extensions']) ?? [], compress);

  const choice = await settings.upgrade?.(req);
  if (req.isAnswered(mark)) return;
  const protocol = choice?.protocol ?? settings.protocols.find((name) => offered.includes(name));
  if (protocol !== undefined && !offered.includes(protocol)) {
    throw new OptionsError(`websocket: upgrade chose the protocol "${protocol}", which the client has not offered`);
  }
  const codec = deflate && new DeflateCodec(compress, deflate.terms, 'server');
  const sessionProtocol = new BuiltInProtocol(
    'websocket',
    (socket) => new WebSocketBehaviour(socket, settings, req, protocol, codec),
  );
  const headers = {
    'sec-websocket-accept': accept,
    'sec-websocket-protocol': protocol,
    'sec-websocket-extensions': deflate?.header,
  };
  req.switchProtocol('websocket', sessionProtocol, { headers });
}

/** RFC 6455 §4.2.1 and RFC 8441 §5. Returns the value of `sec-websocket-accept`, which only HTTP/1.1 has. */
function checkHandshake(req: HttpRequest): string | undefined {
  const version = withoutRepeats(req.header('sec-websocket-version', ''));
  const key = withoutRepeats(req.header('sec-websocket-key', ''));
  expectUpgrade(req, 'websocket');
  if (version !== '13') {
    const headers = { upgrade: 'websocket', 'sec-websocket-version': 13 };
    throw new HttpError(426, 'The sec-websocket-version must be 13', { headers });
  }
  if (req.method === 'CONNECT') return undefined;
  if (req.method !== 'GET') throw new HttpError(405, 'A WebSocket is opened by GET', { headers: { allow: 'GET' } });
  if (!/^[A-Za-z0-9+/]{22}==$/.test(key)) throw new HttpError(400, 'The sec-websocket-key must be 16 bytes in base64');
  return acceptValue(key);
}

/** A browser sends the user's cookies whichever page opens a WebSocket, so by default only the same host is allowed. */
function isAllowedOrigin({ origins }: WebSocketSettings, req: HttpRequest): boolean {
  const origin = withoutRepeats(req.header('origin', '').toLowerCase()).replace(/(?<!\/)\/$/, '');
  if (origin === '' || origins === '*') return true;
  // Native libraries give the server's own address, with `ws://` or with no scheme. No page can have such an origin.
  const authority = origin === 'null' ? undefined : /^(?:(?:http|ws)s?:\/\/)?([^/]+)$/.exec(origin)?.[1];
  const withoutDefault = (host: string) => host.toLowerCase().replace(/:(?:80|443)$/, '');
  if (authority !== undefined && withoutDefault(authority) === withoutDefault(req.headers.host ?? '')) return true;
  return typeof origins === 'function' ? origins(origin, req) === true : origins.includes(origin);
}
