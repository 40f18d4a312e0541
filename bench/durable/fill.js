// Fills an SQLite file with counters. A tenth of them have a timer that is due tomorrow.
import { durableActors, sqliteStore } from 'remuda/durable';

const [path, count] = process.argv.slice(2);
const store = await sqliteStore({ path }).start();
const counters = await durableActors({
  type: 'counter',
  store,
  idleTimeout: 500,
  initial: () => ({ value: 0 }),
  calls: {
    create(turn, hasTimer) {
      turn.state.value++;
      if (hasTimer) turn.setTimer('reset', 86_400_000);
    },
  },
  timers: { reset() {} },
}).start();

let next = 0;
async function fill() {
  while (next < Number(count)) await counters.of(String(++next)).call('create', next % 10 === 0);
}
await Promise.all(Array.from({ length: 1000 }, fill));
await counters.stop();
await store.stop();
