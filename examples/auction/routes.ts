import { randomUUID } from 'node:crypto';
import { eventFeed, HttpError, type HttpRequest, idempotencyKey, route } from 'remuda/server';
import { z } from 'zod';
import { type Bid, invoices, lots } from './actors.js';
import { page } from './page.js';

const offer = z.object({ name: z.string().trim().min(1).max(30), amount: z.int().positive().max(1e9) });

/** A random cookie stands in for signing in. */
function bidderOf(req: HttpRequest<unknown>): string {
  const { data } = z.uuid().safeParse(req.cookies.bidder);
  if (data === undefined) throw new HttpError(403, "Open a lot's page first");
  return data;
}

function lotOf(req: HttpRequest<{ lot: string }>) {
  if (!/^[1-9][0-9]{0,5}$/.test(req.params.lot)) throw new HttpError(404, 'There is no such lot');
  return lots.of(Number(req.params.lot));
}

function publicBid({ bidder, name, amount }: Bid, req: HttpRequest<unknown>) {
  return { name, amount, isMine: bidder === req.cookies.bidder };
}

/** A countdown must not depend on the browser's clock, which may be wrong. */
function timeLeft(closesAt: number | null): number | null {
  return closesAt === null ? null : closesAt - Date.now();
}

export const routes = [
  route('GET /', (req) => req.redirect('/lots/1')),

  route('GET /lots/:lot', (req) => {
    const { key } = lotOf(req);
    if (!z.uuid().safeParse(req.cookies.bidder).success) {
      req.setRespCookie('bidder', randomUUID(), { path: '/', httpOnly: true, sameSite: 'lax' });
    }
    req.reply(200, { 'content-type': 'text/html; charset=utf-8' }, page(key));
  }),

  route('POST /lots/:lot/bids', async (req) => {
    const bidder = bidderOf(req);
    const id = idempotencyKey(req, { scope: bidder });
    const outcome = await lotOf(req).callWith({ id }, 'bid', { bidder, ...(await req.json(offer)) });
    req.replyJson(outcome === 'accepted' ? 200 : 409, { outcome });
  }),

  route(
    'GET /lots/:lot/events',
    eventFeed({
      feed: (req) => lotOf(req),
      snapshot: ({ bids, asking, closesAt, isSold }, req) => ({
        bids: bids.map((bid) => publicBid(bid, req)),
        asking,
        timeLeft: timeLeft(closesAt),
        isSold,
      }),
      event: (event, req) =>
        event.type === 'bid'
          ? { type: 'bid', bid: publicBid(event.bid, req), asking: event.asking, timeLeft: timeLeft(event.closesAt) }
          : event,
      retry: 500,
    }),
  ),

  // The key comes from the cookie, so nobody can ask for another bidder's invoices.
  route('GET /invoices/events', eventFeed({ feed: (req) => invoices.of(bidderOf(req)), retry: 500 })),
];
