// Warnings about a place in a mapping's outline, with the line of the file that it came from.
import type { Query, WithQuery } from '../query/model.js';
import type { Checker, Passage } from './checker.js';

/** The longest passage of the mapping that covers a byte of the outline. */
export function passageAt(passages: Passage[], outline: Buffer, at = -1): Passage | undefined {
  const covers = ({ value }: Passage): boolean => {
    const start = outline.lastIndexOf(value, at);
    return at >= 0 && start >= 0 && at < start + Buffer.byteLength(value);
  };
  return passages.filter(covers).sort((a, b) => b.value.length - a.value.length)[0];
}

export function tieWarnings({ passages, definition }: Checker, outline: Buffer, { ties }: Query): string[] {
  return ties.flatMap(({ at, problem }) => {
    const passage = passageAt(passages, outline, at);
    // The rows under an "aggregate" come in order.
    if (!passage || passage.key === 'aggregate') return [];
    return [
      `${definition.file}:${passage.line}: ${problem}, so two builds of a document may differ, and "verify" would call it stale. Order by a unique key.`,
    ];
  });
}

export function withWarning({ passages, definition }: Checker, outline: Buffer, query: WithQuery): string {
  const { name, at, isInView, materialized } = query;
  const { line } = passageAt(passages, outline, at) ?? definition.table;
  const cause = materialized ? 'it is marked MATERIALIZED' : 'two places read it';
  return (
    `${definition.file}:${line}: PostgreSQL computes all of the WITH "${name}"${isInView ? ' in a view' : ''} for each page of documents, ` +
    `as ${cause}. So a load's work grows with the square of the rows. Write it with AS NOT MATERIALIZED (…).`
  );
}
