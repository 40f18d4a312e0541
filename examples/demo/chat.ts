import { actor, ExitError, group, ProcessError, type RemudaNode, supervisor } from 'remuda';
import { type Handler, websocket } from 'remuda/server';
import { z } from 'zod';

/** The sessions and event streams that hear the room. It is not the room's own, so it outlives a room that is killed. */
export const audience = group<string>('chat');

const roomActor = actor({
  init: (self) => ({ id: self.pid.id, said: 0 }),
  calls: {
    say(state, text: string) {
      state.said++;
      // Returned, so that a speaker goes no faster than the audience can hear.
      return audience.broadcast(text);
    },
    status: (state) => ({ ...state, listeners: audience.size }),
  },
});
const room = roomActor.named('room');

/** What workers or machines must share for there to be one chat. */
export const chatExposures = [
  { group: audience, message: z.string() },
  { name: room, calls: { say: z.tuple([z.string()]), status: z.tuple([]) } },
];

/** Anyone may kill the room as often as they like, so no number of restarts is too many. */
export function chatTree(node: RemudaNode) {
  return supervisor({ id: 'chat', maxRestarts: Infinity, children: [node.singleton(roomActor.child({ name: room }))] });
}

/** Sends every text that it gets to the whole audience, as it is. */
export const chat = websocket({
  init: (_req, _ws, self) => audience.join(self.pid),
  async frame(_state, frame, ws) {
    if (frame.type !== 'text') return ws.close(1003, 'The chat takes only text');
    await room.callWith({ timeout: Infinity }, 'say', frame.data).catch(unlessRoomIsDown);
  },
});

export const roomStatus: Handler = async (req) =>
  req.replyJson(200, (await room.call('status').catch(unlessRoomIsDown)) ?? null);

export const killRoom: Handler = () => room.pid?.kill();

/** What is said in the instant of a restart is lost with the room, but its speaker need not be. */
function unlessRoomIsDown(error: unknown): undefined {
  if (!(error instanceof ExitError || (error instanceof ProcessError && error.code === 'NOPROC'))) throw error;
}
