/** What the server does to a value on its way out of a subquery. Names are SQL. */
export interface Conversion {
  cast?: string;
  collation?: string;
  /** It changes the answer of no `=`, or of no comparison at all. It is left out there, as it would hide an index. */
  harmlessIn?: 'equality' | 'comparison';
}

export interface ResolvedCall {
  /** It gives NULL if one of its first so many arguments is NULL. */
  strictArguments: number;
  /** The SQL name of its type. */
  result?: string;
}

/** A column of a set operation. */
export interface CommonColumn {
  cast: string;
  /** For each side, unless it has the common type and collation. */
  sides: (Conversion | undefined)[];
}

/** A column that USING or NATURAL makes of two. The server notes no place for it. */
export interface MergedColumn extends Pick<CommonColumn, 'sides'> {
  name: string;
  /** The name of the join's last table or subquery. */
  beside?: string;
  /** It has the value of the right side. An inner join takes that if only the left would have to be converted. */
  isRight: boolean;
}

/** What the server made of one statement, by byte offsets in it. */
export interface Resolved {
  calls: Map<number, ResolvedCall>;
  /** In order, by where their right sides begin. */
  setOperations: { at: number; columns: CommonColumn[] }[];
  mergedColumns: MergedColumn[];
}
