// The same counter as a Durable Object. workerd holds a response back until its write is on disk.
export class Counter {
  constructor({ storage }) {
    this.storage = storage;
    this.value = storage.kv.get('value') ?? 0;
  }

  fetch() {
    this.storage.kv.put('value', ++this.value);
    return Response.json({ value: this.value });
  }
}

export default {
  fetch: (request, { COUNTERS }) => COUNTERS.get(COUNTERS.idFromName(new URL(request.url).pathname)).fetch(request),
};
