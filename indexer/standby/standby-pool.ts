import { Pool } from '../postgres/pool.js';
import type { Session, Surroundings } from '../postgres/session.js';
import type { Standby } from './standby.js';

/**
 * As on the primary, each statement sees all that was committed before it. But its snapshot means nothing, and it must be
 * made within `repeating`.
 */
export class StandbyPool extends Pool {
  constructor(
    private readonly standby: Standby,
    private readonly given: Surroundings = {},
  ) {
    super(standby.pool.config, 1);
  }

  override under(surroundings: Surroundings): Pool {
    return new StandbyPool(this.standby, surroundings);
  }

  override withSession<T>(work: (session: Session) => Promise<T>): Promise<T> {
    return this.standby.read(this.given, work);
  }

  override repeating<T>(read: () => Promise<T>): Promise<T> {
    return this.standby.repeating(read);
  }

  override close(): Promise<void> {
    return this.standby.pool.close();
  }
}
