// Prints the nanoseconds a child that it takes to start, or to stop, some number of actors under one dynamic supervisor.
import { actor, dynamicSupervisor, processCount } from 'remuda';

const [phase, count] = [process.argv[2], Number(process.argv[3])];
const BATCH = 1000;

const set = await dynamicSupervisor({ child: actor({ init: (_self, n) => n }) }).start();
const began = performance.now();
for (let done = 0; done < count; done += BATCH) {
  await Promise.all(Array.from({ length: BATCH }, (_, n) => set.startChild(done + n)));
}
if (processCount() !== count + 1) throw new Error(`${processCount()} processes are alive`);
const started = performance.now();
await set.stop();
if (processCount() !== 0) throw new Error(`${processCount()} processes are left`);
console.log(String(((phase === 'start' ? started - began : performance.now() - started) * 1e6) / count));
