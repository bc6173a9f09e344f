import type { Ledger } from '../capture/ledger.js';
import { parseLsn } from '../postgres/lsn.js';
import { queryOne, type Queryable } from '../postgres/sql.js';

/** The server tells how far it has read within this. */
const USUAL_DELAY_MS = 2000;
/** As many seconds as are worth telling apart. */
const MOST_MARKS = 600;

/** From PostgreSQL 17, the log is held back from a failover slot until each of these standbys has it. */
const AWAITED_STANDBYS_SQL = `
  SELECT trim(name, ' "') AS name
  FROM unnest(string_to_array(current_setting('synchronized_standby_slots', true), ',')) name
  LEFT JOIN pg_replication_slots ON slot_name = lower(trim(name, ' "'))
  WHERE restart_lsn IS NULL OR restart_lsn < $1`;

/** Commits that the server has not sent yet. The ledger cannot know of them, and they are lag all the same. */
export class UnreadLog {
  /** Where the log ended, and when. Oldest first. */
  private marks: { lsn: bigint; text: string; at: number }[] = [];

  constructor(
    private readonly db: Queryable,
    private readonly ledger: Ledger,
  ) {}

  /** When the oldest of them was known to be there. */
  get since(): number | undefined {
    const oldest = this.marks.find(({ lsn }) => lsn > this.ledger.received);
    return oldest && Date.now() - oldest.at > USUAL_DELAY_MS ? oldest.at : undefined;
  }

  /** Gives what holds the log back, if it is anything but its size. */
  async look(): Promise<string | undefined> {
    const { text } = await queryOne<{ text: string }>(this.db, 'SELECT pg_current_wal_flush_lsn()::text AS text');
    this.marks = this.marks.filter(({ lsn }) => lsn > this.ledger.received);
    if (this.marks.length >= MOST_MARKS) this.marks = this.marks.filter((_, at) => at % 2 === 0);
    this.marks.push({ lsn: parseLsn(text), text, at: Date.now() });
    if (this.since === undefined) return undefined;
    const awaited = await this.db.query<{ name: string }>(AWAITED_STANDBYS_SQL, [this.marks[0]?.text]);
    if (awaited.length === 0) return undefined;
    return (
      `PostgreSQL holds its log back until the standby of slot ${awaited.map(({ name }) => `"${name}"`).join(' and ')} has it. ` +
      'Bring that standby back, or take its slot out of synchronized_standby_slots.'
    );
  }
}
