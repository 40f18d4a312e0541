import { OptionsError, type RemudaNode } from 'remuda';
import { type DurableStore, durableActors } from 'remuda/durable';
import { eventFeed, HttpError, idempotencyKey, type Routes, route } from 'remuda/server';

export function durableCounters(store: DurableStore, node: RemudaNode) {
  return durableActors({
    type: 'counter',
    store,
    node,
    initial: (_key: string) => ({ value: 0 }),
    calls: {
      add(turn) {
        turn.emit(++turn.state.value);
        return turn.state.value;
      },
    },
  });
}

export type Counters = ReturnType<typeof durableCounters>;

export function counterRoutes(counters: Counters): Routes {
  function counterOf(key: string) {
    try {
      return counters.of(key);
    } catch (error) {
      throw error instanceof OptionsError ? new HttpError(400, 'The key is too long') : error;
    }
  }

  return [
    route('POST /counters/:key', async (req) => {
      // The demo has no users. A real service gives the user's id as the scope.
      const id = idempotencyKey(req, { scope: 'anyone' });
      req.replyJson(200, { value: await counterOf(req.params.key).callWith({ id }, 'add') });
    }),
    route('GET /counters/:key', async (req) => {
      const { state } = await counterOf(req.params.key).snapshot();
      req.replyJson(200, { value: state.value }, { 'cache-control': 'no-store' });
    }),
    route('GET /counters/:key/events', eventFeed({ feed: (req) => counterOf(req.params.key) })),
  ];
}
