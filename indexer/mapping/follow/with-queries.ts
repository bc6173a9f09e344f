import type { Query, WithQuery } from '../query/model.js';

/** Those that the server computes apart from their readers, so that no condition of theirs narrows them. */
export function materializedIn({ withQueries }: Query): WithQuery[] {
  return [...withQueries.values()].filter(({ materialized, namedAt }) => materialized ?? namedAt.size > 1);
}

/** It reads tables, and the same rows of them whichever documents are asked for. */
export function isWhole({ isRecursive, blocks }: WithQuery): boolean {
  return !isRecursive && blocks.some(({ isCorrelated, uses }) => !isCorrelated && uses.length > 0);
}
