import type pg from 'pg';
import type { Session } from './session.js';

export interface Description {
  columns: pg.FieldDef[];
  /** The server's own parse tree, if asked for: names in it are resolved to the objects they mean. */
  tree: string;
}

/** Parses a statement without running it, so it needs no right to the tables and cannot hold a second statement. */
function parseOnly(client: pg.Client, text: string): Promise<pg.FieldDef[]> {
  return new Promise((resolve, reject) => {
    let columns: pg.FieldDef[] = [];
    const request = {
      submit(connection: pg.Connection): void {
        connection.parse({ name: '', text, types: [] }, true);
        connection.describe({ type: 'S', name: '' }, true);
        connection.sync();
      },
      handleRowDescription: (message: { fields: pg.FieldDef[] }) => (columns = message.fields),
      handleError: reject,
      handleReadyForQuery: () => resolve(columns),
    };
    client.query(request);
  });
}

export function describe(session: Session, text: string, { withTree = false } = {}): Promise<Description> {
  return session.use(async (client) => {
    if (!withTree) return { columns: await parseOnly(client, text), tree: '' };
    let tree = '';
    const collect = (notice: { detail?: string }): void => {
      if (!tree && notice.detail?.startsWith('{QUERY')) tree = notice.detail.replace(/\s+/g, ' ');
    };
    await client.query(`BEGIN READ ONLY; SET LOCAL client_min_messages = log;
                        SET LOCAL debug_pretty_print = off; SET LOCAL debug_print_parse = on`);
    client.on('notice', collect);
    try {
      return { columns: await parseOnly(client, text), tree };
    } finally {
      client.off('notice', collect);
      await client.query('ROLLBACK');
    }
  });
}
