// A client asks for the messages after the last that it has seen, and waits until there is one.
//   curl 'localhost:8080/messages?after=0' & curl localhost:8080/messages -d text=hello
import { group, startApplication } from 'remuda';
import { httpServer, loop, route } from 'remuda/server';
import { z } from 'zod';

const KEPT = 100;
const messages: { id: number; text: string }[] = [];
const waiting = group<'news' | 'timeout'>('waiting');

const query = z.object({
  after: z.coerce.number().default(0),
  wait: z.coerce.number().min(0).max(60_000).default(25_000),
});

const poll = loop({
  init(req, self) {
    const { after, wait } = req.matchQs(query);
    waiting.join(self.pid);
    self.pid.send('news');
    self.sendAfter(wait, 'timeout');
    return { after };
  },
  info({ after }, message: 'news' | 'timeout', req) {
    const unseen = messages.filter(({ id }) => id > after);
    if (unseen.length > 0 || message === 'timeout') req.replyJson(200, unseen);
  },
  // The client asks again, and reaches the next server.
  drain: (_, req) => req.replyJson(200, []),
});

const web = httpServer({
  host: '127.0.0.1',
  port: Number(process.env.PORT || 8080),
  routes: [
    route('GET /messages', poll),
    route('POST /messages', async (req) => {
      const { text } = await req.form(z.object({ text: z.string().max(1000) }));
      messages.push({ id: (messages.at(-1)?.id ?? 0) + 1, text });
      if (messages.length > KEPT) messages.shift();
      await waiting.broadcast('news');
    }),
  ],
});
await startApplication({ children: [web] });
console.log(`listening on http://127.0.0.1:${web.port}`);
