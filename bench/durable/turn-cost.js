// Prints how many microseconds a turn takes on an SQLite file, with a state of the given size and that many callers.
import { startApplication } from 'remuda';
import { durableActors, sqliteStore } from 'remuda/durable';

const [path, ...numbers] = process.argv.slice(2);
const [size, callers, seconds] = numbers.map(Number);
const item = (index) => ({ id: 100_000 + index, name: 'A saddle of brown leather', count: 1 });
const length = Math.max(Math.round(size / (JSON.stringify(item(0)).length + 1)), 1);

const store = sqliteStore({ path });
const carts = durableActors({
  type: 'cart',
  store,
  initial: () => ({ items: Array.from({ length }, (_, index) => item(index)) }),
  calls: { add: (turn) => ++turn.state.items[0].count },
});
const app = await startApplication({ children: [store, carts] });

async function measure(ms) {
  const start = performance.now();
  let turns = 0;
  async function call() {
    for (; performance.now() - start < ms; turns++) await carts.of(String(size)).call('add');
  }
  await Promise.all(Array.from({ length: callers }, call));
  return ((performance.now() - start) * 1000) / turns;
}
await measure(500);
console.log(String(await measure(seconds * 1000)));
await app.stop();
