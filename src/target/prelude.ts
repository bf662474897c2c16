import pg from 'pg';

// A prelude is a few statements without parameters or results, which travel to the server together with another.

export const withPrelude = (prelude: readonly string[], sql: string): string => [...prelude, sql].join('; ');

/** Gives the result of the last statement. */
export function queryAfter(
  client: pg.ClientBase,
  prelude: readonly string[],
  sql: string,
  values: readonly unknown[] = [],
): Promise<pg.QueryResult> {
  return new Promise((resolve, reject) => {
    const settle = (error: Error | undefined, answer: pg.QueryResult | pg.QueryResult[]): void =>
      error ? reject(error) : resolve([answer].flat().at(-1) as pg.QueryResult);
    if (values.length === 0 || prelude.length === 0)
      return client.query(withPrelude(prelude, sql), [...values], settle);
    // A text with parameters may hold only one statement, so the others are messages of their own.
    const query = new pg.Query(sql, [...values], settle);
    const submit = query.submit.bind(query);
    query.submit = (connection) => {
      connection.stream.cork();
      for (const text of prelude) {
        connection.parse({ name: '', text, types: [] }, true);
        connection.bind({}, true);
        connection.execute({}, true);
      }
      try {
        return submit(connection);
      } finally {
        connection.stream.uncork();
      }
    };
    client.query(query);
  });
}
