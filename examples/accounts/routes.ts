import { HttpError, route } from 'remuda/server';
import { z } from 'zod';
import { cache, db, transaction } from './database.js';

const amount = z.object({ amount: z.int32() });

export async function createTables(): Promise<void> {
  await db.use((pool) =>
    pool.query('create table if not exists accounts (name text primary key, balance bigint not null)'),
  );
}

export const routes = [
  route('GET /accounts/:name', async (req) => {
    const { name } = req.params;
    const { rows } = await db.use((pool) => pool.query('select name, balance from accounts where name = $1', [name]));
    if (rows.length === 0) throw new HttpError(404, 'No such account');
    const views = await cache.use((redis) => redis.incr(`views:${name}`));
    req.replyJson(200, { ...rows[0], views });
  }),

  route('POST /accounts/:name', async (req) => {
    // The body is read first, so that a slow client never holds a connection of the pool.
    const change = await req.json(amount);
    const account = await transaction(async (client) => {
      const { rows } = await client.query(
        `insert into accounts values ($1, $2)
         on conflict (name) do update set balance = accounts.balance + $2
         returning name, balance`,
        [req.params.name, change.amount],
      );
      if (rows[0].balance < 0) throw new HttpError(409, 'The balance is too low');
      return rows[0];
    });
    req.replyJson(200, account);
  }),
];
