import { startApplication } from 'remuda';
import { cluster, isWorker } from 'remuda/cluster';
import { httpServer, route } from 'remuda/server';

const fibonacci = (n) => (n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2));

if (isWorker) {
  const routes = [route('/hello', (req) => req.reply(200, String(fibonacci(25))))];
  await startApplication({ children: [httpServer({ host: '127.0.0.1', port: 0, routes })] });
} else {
  const workers = cluster({ workers: Number(process.argv[2]) });
  await startApplication({ children: [workers] });
  console.log(String(workers.workers()[0].ports[0]));
}
