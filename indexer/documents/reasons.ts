import { type Rejection, plainRejection } from '../search/errors.js';
import { codeOf, messageOf } from '../support/errors.js';

const CARDINALITY_VIOLATION = '21000';
const INHERITED = 'If a table that inherits from another repeats its key, leave it out with "only: true" or ONLY.';

/** The dead letter of an id that the mapping gave more than once. */
export const SEVERAL_ROWS = `several rows have this id. A join to many rows needs GROUP BY or a subquery. ${INHERITED}`;

/** A key's documents are built by one statement, and listed in one entry. */
export const MOST_DOCUMENTS = 10_000;

/** A page's keys give more than that. It is split like one that fails on a row. */
export class TooManyDocuments extends Error {
  constructor() {
    super(
      `its key has over ${MOST_DOCUMENTS} documents. Begin "id" with the key of the table that has a row for fewer of them`,
    );
  }
}

/** The dead letter of a document whose statement failed. PostgreSQL's messages quote values, and a function's may hold anything. */
export function whyNotBuilt(error: unknown): Rejection {
  if (error instanceof TooManyDocuments) return plainRejection(error.message);
  const state = codeOf(error);
  if (state !== CARDINALITY_VIOLATION)
    return { reason: messageOf(error), cause: `the mapping's SQL fails on the row, with SQLSTATE ${state}` };
  return plainRejection(`${messageOf(error)}. Take one of them, with "first: true" or LIMIT 1. ${INHERITED}`);
}

/** The dead letter of a document that a transform gave up on. What that threw may hold anything. */
export function whyNotShaped(reason = ''): Rejection {
  return { reason, cause: 'the transform failed on the row' };
}
