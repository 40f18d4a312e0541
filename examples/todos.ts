// A REST service whose state is a supervised actor.
//   curl -i localhost:8080/todos -H 'content-type: application/json' -d '{"title":"Feed the horses"}'
import { actor, startApplication } from 'remuda';
import { HttpError, httpServer, rest, route } from 'remuda/server';
import { z } from 'zod';

const fields = z.strictObject({ title: z.string().min(1).max(200), done: z.boolean() });
type Fields = z.output<typeof fields>;
type Todo = Fields & { id: number; version: number };

const MAX_TODOS = 10_000;

const store = actor({
  init: () => ({ todos: new Map<number, Todo>(), lastId: 0 }),
  calls: {
    list: ({ todos }) => [...todos.values()],
    find: ({ todos }, id: number) => todos.get(id),
    add(state, given: Fields) {
      if (state.todos.size >= MAX_TODOS) return undefined;
      const todo = { ...given, id: ++state.lastId, version: 1 };
      state.todos.set(todo.id, todo);
      return todo;
    },
    // The version is checked here, in one step with the change: another request may have come in between.
    change({ todos }, { id, version }: Todo, changes: Partial<Fields>) {
      const todo = todos.get(id);
      if (todo?.version !== version) return undefined;
      todos.set(id, { ...todo, ...changes, version: version + 1 });
      return todos.get(id);
    },
    remove: ({ todos }, id: number) => todos.delete(id),
  },
});
const todos = store.named('todos');

const routes = [
  route(
    '/todos',
    rest({
      allowedMethods: ['GET', 'POST', 'OPTIONS'],
      contentTypesProvided: { 'application/json': () => todos.call('list') },
      contentTypesAccepted: {
        async 'application/json'(_, req) {
          const todo = await todos.call('add', await req.json(fields.extend({ done: z.boolean().default(false) })));
          if (todo === undefined) throw new HttpError(507, 'The list is full');
          req.setRespBody(JSON.stringify(todo));
          return { created: `/todos/${todo.id}` };
        },
      },
    }),
  ),
  route(
    '/todos/:id',
    { id: z.coerce.number().int() },
    rest({
      init: (req) => todos.call('find', req.params.id),
      allowedMethods: ['GET', 'PATCH', 'DELETE', 'OPTIONS'],
      resourceExists: (todo) => todo !== undefined,
      generateEtag: (todo) => `v${todo?.version}`,
      contentTypesProvided: { 'application/json': (todo) => todo },
      contentTypesAccepted: {
        async 'application/json'(todo, req) {
          const changed = await todos.call('change', todo as Todo, await req.json(fields.partial()));
          if (changed === undefined) throw new HttpError(409, 'It has changed meanwhile; read it again');
          req.replyJson(200, changed, { etag: `"v${changed.version}"` });
        },
      },
      deleteResource: async (_, req) => void (await todos.call('remove', req.params.id)),
    }),
  ),
];

const web = httpServer({ host: '127.0.0.1', port: Number(process.env.PORT || 8080), routes });
await startApplication({ children: [store.child({ name: todos }), web] });
console.log(`listening on http://127.0.0.1:${web.port}`);
