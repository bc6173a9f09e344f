import { tableLabel } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import { piecesOf, templateOf, type KeyPiece, type Spelling } from '../follow/key-parts.js';
import { isUnambiguous } from '../plan/document-id.js';
import type { RootColumn } from '../plan/plan.js';
import { typeTraits } from '../query/looseness.js';
import type { Query, TableUse as QueryUse } from '../query/model.js';
import type { Column, Table } from './catalog.js';
import type { Checker } from './checker.js';

/** Types whose text depends on the session, or on whether a cast or `concat` makes it. */
const UNSTEADY_TEXT = /^(_.*|date|time(stamp)?(tz)?|(date|ts|tstz)(multi)?range|bool|inet|cidr|money|bytea)$/;

/** What the catalog says of the columns that may be in a key. */
export class KeyTypes {
  /** By type id: the name of its base type, with all integers as one, and all texts. */
  private readonly families = new Map<number, string>();
  private readonly casts = new Map<number, string>();

  private constructor(
    private readonly checker: Checker,
    private readonly query: Query,
  ) {}

  static async of(checker: Checker, query: Query, outputs: Column[]): Promise<KeyTypes> {
    const types = new KeyTypes(checker, query);
    const read = query.uses.flatMap((use) => types.tableOf(use).columns.filter(({ name }) => use.reads.has(name)));
    for (const typeOid of unique([...outputs, ...read].map((column) => column.typeOid))) {
      types.families.set(typeOid, typeTraits(await checker.types.baseName(typeOid)).type ?? '');
      types.casts.set(typeOid, await checker.types.cast(typeOid));
    }
    return types;
  }

  castOf(typeOid: number): string {
    return this.casts.get(typeOid) ?? '';
  }

  tableOf({ relation }: QueryUse): Table {
    const table = this.checker.reader.tables.get(relation.oid);
    if (!table) throw new Error(`The table "${tableLabel(relation)}" was not read from the catalog.`);
    return table;
  }

  columnOf({ use, column }: KeyPiece): Column {
    return this.tableOf(use).columns.find(({ name }) => name === column.name)!;
  }

  rootColumn(piece: KeyPiece): RootColumn {
    const { name, typeOid } = this.columnOf(piece);
    return { name, cast: this.castOf(typeOid), asText: piece.column.loose && true };
  }

  /** A key must have one spelling, which its row tells exactly. */
  fits({ typeOid: outputType }: Column, spelling: Spelling): boolean {
    const output = this.families.get(outputType) ?? '';
    const pieces = piecesOf(spelling);
    const isSteady = (piece: KeyPiece): boolean => {
      const { column, form, isDirect } = piece;
      const { typeOid, nondeterministic } = this.columnOf(piece);
      const family = this.families.get(typeOid) ?? '';
      // Each branch may have a scale of its own.
      if (output === 'numeric' && this.query.blocks.some(({ branches, uses }) => branches && uses.includes(piece.use)))
        return false;
      if (form === 'bare' || form === 'wide')
        return !column.loose && family === output && (form === 'bare' || family === 'integer');
      if (output !== 'text' || nondeterministic || (form === 'joined' && !column.notNull)) return false;
      return column.loose ? isDirect && /^(citext|numeric)$/.test(family) : !UNSTEADY_TEXT.test(family);
    };
    const texts = templateOf(spelling)?.texts ?? [];
    // Arrays cannot be given in an array.
    if (output.startsWith('_')) return false;
    if (pieces.length === 0)
      return !/^(numeric|float[48]|interval|jsonb?|bpchar|citext)$/.test(output) || spelling[0] === null;
    return (
      pieces.every(isSteady) &&
      isUnambiguous(
        pieces.map((piece) => this.rootColumn(piece)),
        texts,
      )
    );
  }
}
