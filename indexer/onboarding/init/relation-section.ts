import { tableLabel } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import { comment, relationLines, wrapped, type FieldNames } from './draft-lines.js';
import type { FoundRelation } from './find-relations.js';

/** A table that half the schema points at must still give a file that one reads through. */
const LINES_IN_USE = 30;
const LINES_COMMENTED = 20;
const LINES_OF_NAMES = 6;

/** The lists of further columns are read past quickly, and do not count. */
function lengthOf(lines: string[]): number {
  return lines.filter((line) => !/^(# )? {2}#/.test(line)).length;
}

/** Whatever does not fit is only named. */
function restLines(rest: FoundRelation[]): string[] {
  if (rest.length === 0) return [];
  const names = unique(rest.map(({ table }) => tableLabel(table)));
  const lines = wrapped(names);
  return [
    '',
    comment(`${names.length} more related tables. Add one as NAME: { table: TABLE, fields: [COLUMN, …] }`),
    ...lines.slice(0, LINES_OF_NAMES).map(comment),
    ...(lines.length > LINES_OF_NAMES ? [comment('…')] : []),
  ];
}

/** The related rows of a first mapping. `problemWith` says why some lines would be refused. */
export async function relationSection(
  relations: FoundRelation[],
  names: FieldNames,
  problemWith: (lines: string[]) => Promise<string | undefined>,
): Promise<string[]> {
  const inUse: string[] = [];
  const commented: string[] = [];
  const rest: FoundRelation[] = [];
  for (const relation of relations) {
    const hasRoom = relation.caution ? lengthOf(commented) < LINES_COMMENTED : lengthOf(inUse) < LINES_IN_USE;
    if (!hasRoom) {
      rest.push(relation);
      continue;
    }
    const lines = relationLines(names.claim(relation.names), relation);
    // Each is tried alone, so that one which cannot be followed does not spoil the file.
    const caution = (relation.isHidden ? undefined : await problemWith(lines)) ?? relation.caution;
    if (caution) commented.push('', comment(caution), ...lines.map((line) => `# ${line}`));
    else inUse.push(...lines);
  }
  const heading = ['', comment('Related rows, from the foreign keys. Delete what you do not search.')];
  return [...(inUse.length > 0 ? heading : []), ...inUse, ...commented, ...restLines(rest)];
}
