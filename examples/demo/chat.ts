import { randomUUID } from 'node:crypto';
import {
  actor,
  DeliveryError,
  type EntryChange,
  ExitError,
  group,
  ProcessError,
  type RemudaNode,
  supervisor,
} from 'remuda';
import { type DurableStore, durableActors } from 'remuda/durable';
import { type Handler, sendFeed, type WebSocketSession, websocket } from 'remuda/server';
import { z } from 'zod';

/** The history keeps this many lines, and this many characters of each. */
const KEPT_LINES = 500;
const KEPT_LENGTH = 8192;
/** How many of one speaker's lines may be on their way to the history before the speaker must wait. */
const MAX_UNSAVED = 256;

const visitor = z.object({ id: z.string(), name: z.string().max(30) });
const pageFrame = z.object({ name: visitor.shape.name, text: z.string().optional() });
type Visitor = z.infer<typeof visitor>;

/** The sessions and event streams that hear the room. It is not the room's own, so it outlives a room that is killed. */
export const audience = group<string>('chat');
/** The open pages, each with its visitor's name. They read the history, and so hear nothing from the room. */
const visitors = group<unknown, Visitor>('visitors');

const roomActor = actor({
  init: (self) => ({ id: self.pid.id, said: 0 }),
  calls: {
    say(state, text: string) {
      state.said++;
      // Returned, so that a speaker goes no faster than the audience can hear.
      return audience.broadcast(text);
    },
    status: (state) => ({ ...state, listeners: audience.size + visitors.size }),
  },
});
const room = roomActor.named('room');

/** What workers or machines must share for there to be one chat. */
export const chatExposures = [
  { group: audience, message: z.string() },
  { group: visitors, message: z.never(), meta: visitor },
  { name: room, calls: { say: z.tuple([z.string()]), status: z.tuple([]) } },
];

/** Anyone may kill the room as often as they like, so no number of restarts is too many. */
export function chatTree(node: RemudaNode) {
  return supervisor({ id: 'chat', maxRestarts: Infinity, children: [node.singleton(roomActor.child({ name: room }))] });
}

/** The history needs no state, because each line is an event. */
export function chatHistory(store: DurableStore, node: RemudaNode) {
  return durableActors({
    type: 'history',
    store,
    node,
    initial: (_room: string) => null,
    calls: { add: (turn, text: string) => void turn.emit(text) },
    retention: { events: KEPT_LINES },
  });
}

export type History = ReturnType<typeof chatHistory>;

/**
 * A plain client gets every text that is said after it has joined, as it is. With `?history`, a client gets JSON
 * instead: the lines of the history after the number in `?after=`, the later lines, and who joins and leaves.
 */
export function chat(history: History): Handler {
  const lines = history.of('lobby');

  /** The room does not wait for the history, so the plain chat carries on while the store is down. */
  async function say(speaker: { unsaved: number }, text: string, ws: WebSocketSession): Promise<void> {
    speaker.unsaved++;
    const saved = lines
      .call('add', text.length > KEPT_LENGTH ? `${text.slice(0, KEPT_LENGTH)}…` : text)
      .catch(unlessStoreIsDown)
      .finally(() => speaker.unsaved--);
    ws.waitUntil(saved);
    await room.callWith({ timeout: Infinity }, 'say', text).catch(unlessRoomIsDown);
    if (speaker.unsaved >= MAX_UNSAVED) await saved;
  }

  const plain = websocket({
    init(_req, _ws, self) {
      audience.join(self.pid);
      return { unsaved: 0 };
    },
    frame: (speaker, frame, ws) =>
      frame.type === 'text' ? say(speaker, frame.data, ws) : ws.close(1003, 'The chat takes only text'),
  });

  const withHistory = websocket({
    init(req, ws, self) {
      const id = randomUUID();
      for (const { meta } of visitors.watchEntries(self.pid)) ws.send(JSON.stringify({ type: 'join', ...meta }));
      visitors.join(self.pid, { id, name: req.query.get('name')?.slice(0, 30) ?? '' });
      sendFeed(ws, lines, { after: req.query.get('after') });
      return { id, unsaved: 0 };
    },
    frame(speaker, { data }, ws, self) {
      const frame = pageFrame.safeParse(parseJson(String(data))).data;
      if (frame === undefined) return ws.close(1003, 'Send JSON with a name, and perhaps a text');
      if (frame.text !== undefined) return say(speaker, String(data), ws);
      return visitors.update(self.pid, { id: speaker.id, name: frame.name });
    },
    info: (_speaker, { type, meta }: EntryChange<unknown, Visitor>, ws) => ws.send(JSON.stringify({ type, ...meta })),
  });

  return (req, self) => (req.query.has('history') ? withHistory : plain)(req, self);
}

export const roomStatus: Handler = async (req) =>
  req.replyJson(200, (await room.call('status').catch(unlessRoomIsDown)) ?? null);

export const killRoom: Handler = () => room.pid?.kill();

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** What is said in the instant of a restart is lost with the room, but its speaker need not be. */
function unlessRoomIsDown(error: unknown): undefined {
  if (!(error instanceof ExitError || (error instanceof ProcessError && error.code === 'NOPROC'))) throw error;
}

/** A line that cannot be saved in time is missing from the history. The store has logged why. */
function unlessStoreIsDown(error: unknown): void {
  if (!(error instanceof DeliveryError)) throw error;
}
