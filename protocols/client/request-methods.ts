import type { Pid } from '../../runtime/index.js';
import type { ReceivedEvent } from '../wire/sse/decode.js';
import { eventSource } from './content/event-source.js';
import type { ClientRequestStream } from './stream/stream.js';
import type { EventOptions, RequestOptions, Requests } from './types.js';
import { WebSocketClient } from './websocket/client.js';
import type { ClientWebSocket, WebSocketOptions } from './websocket/types.js';

/** Implements every request method in terms of `request`. `Extra` is the options that only the subclass knows. */
export abstract class RequestMethods<Target, Extra extends object> implements Requests<Target, Extra> {
  abstract readonly pid: Pid | undefined;
  /** Whether a target is a whole URL. Otherwise it is a path on the one origin. */
  protected readonly takesUrls: boolean = false;

  abstract request(method: string, target: Target, options?: RequestOptions & Extra): ClientRequestStream;
  /** Separates the subclass's own options from the rest. */
  protected abstract split<Options extends object>(options: Options & Extra): [Options, Extra];

  get(target: Target, options?: RequestOptions & Extra): ClientRequestStream {
    return this.request('GET', target, options);
  }

  head(target: Target, options?: RequestOptions & Extra): ClientRequestStream {
    return this.request('HEAD', target, options);
  }

  options(target: Target, options?: RequestOptions & Extra): ClientRequestStream {
    return this.request('OPTIONS', target, options);
  }

  post(target: Target, options?: RequestOptions & Extra): ClientRequestStream {
    return this.request('POST', target, options);
  }

  put(target: Target, options?: RequestOptions & Extra): ClientRequestStream {
    return this.request('PUT', target, options);
  }

  patch(target: Target, options?: RequestOptions & Extra): ClientRequestStream {
    return this.request('PATCH', target, options);
  }

  delete(target: Target, options?: RequestOptions & Extra): ClientRequestStream {
    return this.request('DELETE', target, options);
  }

  websocket(target: Target, options = {} as WebSocketOptions & Extra): ClientWebSocket {
    const [own, extra] = this.split<WebSocketOptions>(options);
    return new WebSocketClient((attempt) => this.get(target, { ...attempt, ...extra }), own);
  }

  events(target: Target, options = {} as EventOptions & Extra): AsyncIterable<ReceivedEvent> {
    const [own, extra] = this.split<EventOptions>(options);
    const targetOf = (url: URL) => (this.takesUrls ? url : url.pathname + url.search) as Target;
    const get = (url: URL | undefined, attempt: RequestOptions) =>
      this.get(url === undefined ? target : targetOf(url), { ...attempt, ...extra });
    return eventSource({ get, pid: () => this.pid, reachesAnyOrigin: this.takesUrls }, own);
  }
}
