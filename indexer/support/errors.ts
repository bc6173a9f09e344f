// This folder holds what every other folder needs: the kinds of error, time, logging and health.

/** An error that we foresaw, whose message says all there is to know. By itself it means exit 1. */
export class Failure extends Error {}

/** The user must change a setting, a mapping or the set-up. The message names the cause and the fix. Exit 2. */
export class UsageError extends Failure {}

/** What a process may have to wait for. `transform` stands for code that it lacks. */
export const SERVERS = ['postgres', 'search', 'redis', 'embeddings', 'transform'] as const;
export type Server = (typeof SERVERS)[number];

export interface OutageDetails extends ErrorOptions {
  /** The SQLSTATE, if PostgreSQL gave one. */
  code?: string;
  suspects?: string[];
}

/** A server cannot serve us now. The reaction is to wait and try again. */
export class Outage extends Failure {
  readonly code?: string;
  /** Given if the fault may be some documents' own, with the ids of those that are known to fail. */
  readonly suspects?: string[];

  constructor(
    readonly server: Server,
    message: string,
    /** A refused credential or certificate: waited out by a process that runs, fatal to one that starts. */
    readonly misconfigured = false,
    details: OutageDetails = {},
  ) {
    super(message, details);
    this.code = details.code;
    this.suspects = details.suspects;
  }
}

/** One index cannot be written as it is. The reaction is to stop following it and build it anew. */
export class IndexFault extends Failure {}

/** Neither foreseen, nor PostgreSQL's answer to a statement, nor the end of a wait that was called off. */
export function isBug(error: unknown): boolean {
  if (!(error instanceof Error)) return true;
  const fromPostgres = 'severity' in error && 'routine' in error;
  return !(error instanceof Failure || fromPostgres || error.name === 'AbortError' || error.name === 'TimeoutError');
}

/** For code that takes a driver's plain errors for an outage: these come from a program, never from a server. */
export function isProgramError(error: unknown): boolean {
  return [TypeError, RangeError, ReferenceError, SyntaxError].some((kind) => error instanceof kind);
}

/** The error, its cause, and so on. */
export function causesOf(error: unknown): unknown[] {
  const chain = [error];
  for (const link of chain) {
    if (link instanceof Error && link.cause !== undefined && !chain.includes(link.cause)) chain.push(link.cause);
  }
  return chain;
}

export function messageOf(error: unknown): string {
  // A refused connection to a name with several addresses has no message of its own.
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

export function codeOf(error: unknown): string {
  const code = typeof error === 'object' && error !== null && 'code' in error ? error.code : undefined;
  return typeof code === 'string' || typeof code === 'number' ? String(code) : '';
}

export function isCertificateError(error: unknown): boolean {
  return /CERT|SELF_SIGNED|UNABLE_TO_VERIFY/.test(codeOf(error));
}
