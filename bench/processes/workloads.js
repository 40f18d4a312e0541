// The work that every JavaScript contender does. Each provides `start(next, onZero)`, which makes one process that
// passes a number on to `next()` less one, and `send(process, number)`. erlang.erl does the same work.

const RING = 1000;
const CROWD = 200_000;
const BATCH = 1000;

/** Some libraries let an actor be collected once nothing refers to it. */
const kept = new Array(CROWD).fill(null);
let keptCount = 0;

function keep(member) {
  kept[keptCount++] = member;
  return member;
}

/** Messages a second round a ring, after a lap to warm up. */
async function ring({ start, send, hops }) {
  const members = [];
  let finish;
  for (let n = 0; n < RING; n++) {
    const next = (n + 1) % RING;
    members.push(
      await start(
        () => members[next],
        () => finish(),
      ),
    );
  }
  const circle = (count) =>
    new Promise((resolve) => {
      finish = resolve;
      send(members[0], count);
    });
  await circle(hops / 10);
  const began = performance.now();
  await circle(hops);
  return (hops / (performance.now() - began)) * 1000;
}

/** Starts a crowd, a thousand at a time as Erlang's pre-emption would, and resolves once every member is waiting. */
async function crowd({ start, send }) {
  const nobody = () => {};
  for (let n = 0; n < CROWD; n += BATCH) {
    for (let i = 1; i < BATCH; i++) keep(start(nobody, nobody));
    // Processes begin in the order they were started, so the last one's answer vouches for all.
    await new Promise((resolve) => Promise.resolve(start(nobody, resolve)).then((last) => send(keep(last), 0)));
  }
}

/** Processes started a second. */
async function spawn(contender) {
  const began = performance.now();
  await crowd(contender);
  return (CROWD / (performance.now() - began)) * 1000;
}

/** Bytes of heap for each idle process. */
async function memory(contender) {
  const before = heapUsed();
  await crowd(contender);
  for (const [n, member] of kept.entries()) kept[n] = await member;
  return (heapUsed() - before) / CROWD;
}

function heapUsed() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

export async function report(contender) {
  console.log(String(await { ring, spawn, memory }[process.argv[2]](contender)));
  process.exit();
}
