import type { OutputOf, StandardSchema, TypesOf } from '../../../runtime/internal.js';

type Split<Text, Mark extends string> = Text extends `${infer Head}${Mark}${infer Rest}`
  ? Head | Split<Rest, Mark>
  : Text;
type Pieces<Pattern> = Split<Split<Split<Split<Pattern, '/'>, '.'>, '['>, ']'>;
type NameOf<Piece> = Piece extends `:${infer Name}` ? Name : never;
type Tails<Pattern> =
  | (Pattern extends `${string}//*${string}` | `${string}//[*${string}` ? '*host' : never)
  | (Pattern extends `${string}*` | `${string}*]` | `${string}*]]` ? '*' : never);

type BeforeLastBracket<Text> = Text extends `${infer Head}[${infer Rest}`
  ? Rest extends `${string}[${string}`
    ? `${Head}[${BeforeLastBracket<Rest>}`
    : Head
  : Text & string;
type WithoutOptional<Pattern> = Pattern extends `${infer Head}]${infer Rest}`
  ? WithoutOptional<`${BeforeLastBracket<Head>}${Rest}`>
  : Pattern;

type Names<Pattern> = NameOf<Split<Pieces<Pattern>, '?'>> | Tails<Pattern>;
type RequiredNames<Pattern> =
  Exclude<NameOf<Pieces<WithoutOptional<Pattern>>>, `${string}?`> | Tails<WithoutOptional<Pattern>>;

/** A schema for some of a pattern's parameters. Each gets the decoded text, and may convert it. */
export type Constraints<Pattern extends string = string> = string extends Pattern
  ? Readonly<Record<string, StandardSchema | undefined>>
  : { readonly [Name in Names<Pattern>]?: StandardSchema };

/** `undefined`, unless the schema is sure to be asked for the value of a missing parameter. */
type Absent<S> = S extends { _zod: unknown }
  ? S extends { _zod: { optin: 'optional' | 'defaulted' } }
    ? never
    : undefined
  : S extends StandardSchema
    ? Untaken<TypesOf<S>['input']>
    : undefined;
type Untaken<Input> = unknown extends Input ? undefined : undefined extends Input ? never : undefined;

/**
 * The parameters of a pattern: `{ id: string }` for `'GET /users/:id'`. A trailing `*` is the parameter `'*'`, and a
 * `*` at the start of a host is `'*host'`. A parameter with a constraint has the output type of its schema.
 */
export type RouteParams<Pattern extends string, Given = unknown> = string extends Pattern
  ? Readonly<Record<string, string | undefined>>
  : {
      readonly [Name in Names<Pattern>]: Given extends { readonly [Key in Name]: infer S }
        ? OutputOf<S> | (Name extends RequiredNames<Pattern> ? never : Absent<S>)
        : string | (Name extends RequiredNames<Pattern> ? never : undefined);
    };
