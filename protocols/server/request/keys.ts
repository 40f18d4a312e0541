/** Names a value that a middleware leaves for later steps of the same request. */
export interface RequestKey<T> {
  readonly name: string;
  /** Makes the default value, for a request on which none has been set. */
  readonly initial: (() => T) | undefined;
}

/**
 * Makes a key for `req.set` and `req.get`. Every key is distinct, even from another with the same name.
 * @example
 * const user = requestKey<User>('user');
 * const signIn: Middleware = async (req) => req.set(user, await findUser(req.cookies.session));
 * const me: Handler = (req) => req.replyJson(200, req.get(user));
 */
export function requestKey<T>(name: string, initial?: () => T): RequestKey<T> {
  return { name, initial };
}
