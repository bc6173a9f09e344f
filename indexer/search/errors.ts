import { Failure, Outage } from '../support/errors.js';

export interface ErrorBody {
  type?: string;
  reason?: string;
  caused_by?: ErrorBody;
  header?: { processor_type?: string };
}

export function describeError({ type, reason, caused_by: cause }: ErrorBody): string {
  return [[type, reason].filter(Boolean).join(': '), ...(cause ? [describeError(cause)] : [])].join('; ');
}

/** The server understood the request and will never accept it. */
export class Refusal extends Failure {
  constructor(
    readonly status: number,
    readonly type: string | undefined,
    message: string,
  ) {
    super(message);
  }
}

export class SearchOutage extends Outage {
  /** Absent if no answer came. */
  readonly status?: number;
  /** The server's own name for the error, if it gave one. */
  readonly type?: string;

  constructor(
    message: string,
    details: ErrorOptions & { status?: number; type?: string; misconfigured?: boolean } = {},
  ) {
    const { status, type, misconfigured = status === 401 || status === 403, ...options } = details;
    super('search', message, misconfigured, options);
    this.status = status;
    this.type = type;
  }
}

/** An outage, unless other documents pass. */
export class UnclearOutage extends SearchOutage {
  /** `suspects` are the ids that are known to fail. A request of several that fails as a whole names none. */
  constructor(
    { message, status, type, misconfigured }: SearchOutage,
    override readonly suspects: string[],
  ) {
    super(message, { status, type, misconfigured });
  }
}

export function isOutageStatus(status: number): boolean {
  return status >= 500 || [401, 403, 408, 429].includes(status);
}

export const CLOSED = 'index_closed_exception';

/** The server answers these with a 400, though the same request passes later. */
const PASSING_TYPES = [CLOSED, 'snapshot_in_progress_exception', 'concurrent_snapshot_execution_exception'];

export function isPassing({ type }: ErrorBody): boolean {
  return type !== undefined && PASSING_TYPES.includes(type);
}

export function outageOf(status: number, detail: string, type?: string): SearchOutage {
  const fixes: Record<number, string> = {
    401: ' Check ELASTICSEARCH_API_KEY, or ELASTICSEARCH_USERNAME and ELASTICSEARCH_PASSWORD.',
    403: ' Check for a block on the index, and that the credentials have "manage", "read" and "write" on it.',
  };
  const fix = type === CLOSED ? ' Open the index.' : (fixes[status] ?? '');
  return new SearchOutage(`The search server answered ${status}${detail && `: ${detail}`}.${fix}`, {
    status,
    type,
  });
}

/** Why a document cannot be had. The `reason` may quote its row; the `cause` does not. */
export interface Rejection {
  reason: string;
  cause: string;
  /** Its error could be an outage, and it was blamed because other documents passed. */
  failsAlone?: boolean;
}

export function plainRejection(reason: string): Rejection {
  return { reason, cause: reason };
}

export const DELETED = 'the index was deleted';
export const LISTS_DELETED = 'its list of ids was deleted';
