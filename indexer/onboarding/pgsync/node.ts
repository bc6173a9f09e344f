import type { YamlNode } from '../../mapping/read/yaml-node.js';

/** Records something that is left behind, at its place in the schema file. */
export type Note = (where: YamlNode, text: string) => void;

export type Entries = Map<string, YamlNode>;

export interface PgsyncNode {
  source: YamlNode;
  /** As a mapping spells it. */
  table: string;
  label: string;
  /** Empty means every column. */
  columns: string[];
  primaryKey?: string[];
  /** It lists the tables under it, as PGSync asks of a view. */
  isView: boolean;
  scalar: boolean;
  many: boolean;
  through?: string;
  join?: Record<string, string>;
  transform: Entries;
  children: PgsyncNode[];
}
