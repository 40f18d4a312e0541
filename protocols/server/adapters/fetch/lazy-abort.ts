/** An `AbortController` that is made only when its signal is read or aborted. Most requests need neither. */
export class LazyAbort {
  aborted = false;
  #controller: AbortController | undefined = undefined;
  #inner: AbortSignal | undefined = undefined;
  #dependents: LazyAbort[] | undefined = undefined;

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  abort(reason?: unknown): void {
    if (this.aborted) return;
    this.aborted = true;
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
    this.#relay();
    for (const dependent of this.#dependents ?? []) dependent.abort(this.signal.reason);
  }

  /** Makes another that is aborted when this one is. */
  dependent(): LazyAbort {
    const dependent = new LazyAbort();
    this.#dependents ??= [];
    this.#dependents.push(dependent);
    if (this.aborted) dependent.abort(this.signal.reason);
    return dependent;
  }

  /**
   * Passes the abort on to the signal that Node keeps inside a `Request`, which `fetch(request)` and
   * `new Request(request)` follow. Giving the constructor a signal would do the same, but it costs a second signal, a
   * `WeakRef` and a finalizer, and those keep each request in memory until a full garbage collection.
   */
  relayTo(inner: AbortSignal): void {
    this.#inner = inner;
    if (this.aborted) this.#relay();
  }

  /** The inner signal's controller is out of reach. Its followers use only these two properties and the event. */
  #relay(): void {
    if (this.#inner === undefined) return;
    Object.defineProperties(this.#inner, { aborted: { value: true }, reason: { value: this.signal.reason } });
    this.#inner.dispatchEvent(new Event('abort'));
  }
}
