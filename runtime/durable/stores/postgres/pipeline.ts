import pg from 'pg';

/** Every value travels as a parameter, apart from the SQL. */
export interface Statement {
  readonly text: string;
  readonly values?: readonly (string | number | undefined)[];
}

export type Row = Record<string, unknown>;

const { BOOL, INT4, INT8, JSON: JSON_TYPE } = pg.types.builtins;

const PARSERS: Record<number, (text: string) => unknown> = {
  [BOOL]: (text) => text === 't',
  [INT4]: Number,
  [INT8]: Number,
  [JSON_TYPE]: JSON.parse,
};

/**
 * Statements that go to the server in one write, followed by one Sync message. The server runs them all without waiting
 * for the program, and skips the rest after an error. They are unnamed, because PgBouncer may give each transaction
 * another session.
 *
 * The driver calls the `handle` methods, as it does those of `pg-cursor`. Rows are parsed here, so the type parsers of
 * the user's pool do not apply. NULL becomes `undefined`.
 */
export class Pipeline extends pg.Query {
  /** The rows of each statement that has completed. */
  readonly results: Row[][] = [];
  readonly #statements: readonly Statement[];
  #columns: readonly pg.FieldDef[] = [];
  #rows: Row[] = [];

  constructor(statements: readonly Statement[], done: (error: Error | undefined) => void) {
    // The text is only for tracing libraries to show.
    super(statements.map(({ text }) => text).join(';\n'), done);
    this.#statements = statements;
  }

  override submit = (connection: pg.Connection): void => {
    connection.stream.cork();
    for (const { text, values = [] } of this.#statements) {
      connection.parse({ name: '', text, types: [] }, true);
      connection.bind({ values: values.map((value) => value?.toString() ?? null) }, true);
      connection.describe({ type: 'P' }, true);
      connection.execute({}, true);
    }
    connection.sync();
    connection.stream.uncork();
  };

  handleRowDescription({ fields }: { fields: pg.FieldDef[] }): void {
    this.#columns = fields;
  }

  handleDataRow({ fields }: { fields: (string | null)[] }): void {
    const row: Row = {};
    for (const [index, { name, dataTypeID }] of this.#columns.entries()) {
      const text = fields[index];
      row[name] = typeof text === 'string' ? (PARSERS[dataTypeID] ?? String)(text) : undefined;
    }
    this.#rows.push(row);
  }

  handleCommandComplete(): void {
    this.results.push(this.#rows);
    this.#rows = [];
  }
}
