// Ask for /fibonacci/60, and see that /hello still answers. Press Ctrl-C on the first request, and its thread stops.
import { PoolError, startApplication, workerPool } from 'remuda';
import { HttpError, httpServer, route } from 'remuda/server';

const pool = workerPool<typeof import('./jobs.js')>({ module: new URL('./jobs.js', import.meta.url), maxQueued: 100 });

const web = httpServer({
  host: '127.0.0.1',
  port: Number(process.env.PORT ?? 8080),
  routes: [
    route('GET /hello', (req) => req.reply(200, 'Hello world!')),
    route('GET /fibonacci/:n', async (req, self) => {
      if (!/^[0-9]{1,2}$/.test(req.params.n)) throw new HttpError(400, 'Give a number from 0 to 99');
      try {
        // The request owns the job, so a client that leaves takes its work with it.
        req.reply(200, String(await pool.runWith({ owner: self.pid }, 'fibonacci', Number(req.params.n))));
      } catch (error) {
        throw error instanceof PoolError && error.code === 'QUEUE_FULL' ? new HttpError(503) : error;
      }
    }),
  ],
});

await startApplication({ children: [pool, web] });
console.log(`listening on http://127.0.0.1:${web.port}`);
