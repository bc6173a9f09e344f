import pg from 'pg';
import { bare, isName, sqlTokens } from '../../postgres/sql-tokens.js';
import type { Table } from './catalog.js';
import type { CatalogFunction } from './functions.js';
import { isSecretColumn } from './looks-secret.js';
import type { Account } from './server-account.js';
import { parseTree, type TreeNode } from './server-tree.js';

/** A column that looks like a secret, and that reaches a value although the mapping does not name it. */
export interface Secret {
  name: string;
  /** Absent unless it came with its whole row. A `key` of the value can still be taken out by its name. */
  inRow?: 'key' | 'inside';
}

/** What is known of the relations that a statement reads, by id. */
export interface Relations {
  table(oid: number): Table | undefined;
  view(oid: number): Account | undefined;
}

const { BOOL, INT2, INT4, INT8, FLOAT4, FLOAT8, NUMERIC } = pg.types.builtins;
/** A test, a count or a length of a secret is none. */
const CARRIES_NOTHING: number[] = [BOOL, INT2, INT4, INT8, FLOAT4, FLOAT8, NUMERIC];
const TESTS = ['BOOLEXPR', 'NULLTEST', 'BOOLEANTEST', 'SCALARARRAYOPEXPR', 'ROWCOMPAREEXPR'];
/** Of `subLinkType`: a scalar subquery, and ARRAY. */
const GIVES_VALUES = [4, 6];
const KEEPS_KEYS = /^(to_jsonb?|row_to_json|jsonb?_strip_nulls|jsonb_concat|jsonb_set|hstore|hstore_to_jsonb?)$/;
const PASSES_ON = ['COERCEVIAIO', 'RELABELTYPE', 'CASEEXPR', 'CASEWHEN', 'COALESCEEXPR', 'FIELDSELECT'];
const REMOVES_KEYS = /^(jsonb_delete(_path)?|delete)$/;
const PICKS_A_KEY = /^(jsonb?_(object_field|extract_path)(_text)?|fetchval)$/;

function inside(secrets: Secret[]): Secret[] {
  return secrets.map(({ name, inRow }) => ({ name, inRow: inRow && 'inside' }));
}

function asKeys(columns: Secret[][]): Secret[] {
  return columns.flat().map(({ name, inRow }) => ({ name, inRow: inRow ? 'inside' : 'key' }));
}

/** The texts that an argument spells out. */
function keysIn(node: TreeNode): string[] {
  return [...node.all()].flatMap((part) => (part.kind === 'CONST' ? part.texts : []));
}

/** Whether a function's body only ever picks single columns from this argument. */
function picksColumns({ body, argumentNames }: CatalogFunction, at: number): boolean {
  const tokens = sqlTokens(body ?? '');
  const isArgument = (place: number): boolean =>
    bare(tokens[place]) === `$${at + 1}` || (isName(tokens[place]) && tokens[place].value === argumentNames[at]);
  const isPicked = (place: number): boolean => {
    const dot = bare(tokens[place + 1]) === ')' ? place + 2 : place + 1;
    return bare(tokens[dot]) === '.' && isName(tokens[dot + 1]);
  };
  return body !== null && tokens.every((_, place) => !isArgument(place) || isPicked(place));
}

/** Follows the columns of a statement down to the tables. `queries` are always a query and those around it, the outermost first. */
export class SecretFlow {
  private readonly top: TreeNode;
  private readonly known = new Map<TreeNode, Secret[]>();

  constructor(
    private readonly account: Account,
    private readonly relations: Relations,
    private readonly views = new Map<number, SecretFlow>(),
    /** What a view names, the mapping does not. */
    private readonly isView = false,
  ) {
    this.top = parseTree(account.tree);
  }

  /** Places count from 1. */
  ofOutput(place: number, queries = [this.top]): Secret[] {
    const query = queries.at(-1) ?? this.top;
    if (query.nodes('setOperations').length > 0)
      return query.nodes('rtable').flatMap((branch) => this.ofColumn(branch, place, queries));
    const value = query.values('targetList')[place - 1];
    if (!value) return [];
    if (!this.known.has(value)) {
      // A recursive WITH comes back here.
      this.known.set(value, []);
      const secrets = this.ofValue(value, queries);
      this.known.set(value, [...new Map(secrets.map((one) => [`${one.inRow} ${one.name}`, one])).values()]);
    }
    return this.known.get(value) ?? [];
  }

  ofRelation(oid: number, number: number): Secret[] {
    const column = this.relations.table(oid)?.columns.find((one) => one.number === number);
    const own = column && isSecretColumn(column) ? [{ name: column.name }] : [];
    const view = this.relations.view(oid);
    if (view && !this.views.has(oid)) this.views.set(oid, new SecretFlow(view, this.relations, this.views, true));
    return [...own, ...(this.views.get(oid)?.ofOutput(number) ?? [])];
  }

  /** `item` is an entry of a query's FROM. */
  private ofColumn(item: TreeNode, place: number, queries: TreeNode[]): Secret[] {
    if (item.word('rtekind') === '0') return this.ofRelation(item.number('relid'), place);
    const [subquery] = item.nodes('subquery');
    if (subquery) return this.ofOutput(place, [...queries, subquery]);
    if (item.fields.has('ctename')) {
      const around = queries.slice(0, queries.length - item.number('ctelevelsup'));
      const common = (around.at(-1)?.nodes('cteList') ?? []).find(
        (one) => one.word('ctename') === item.word('ctename'),
      );
      return this.ofOutput(place, [...around, ...(common?.nodes('ctequery') ?? [])]);
    }
    const value = item.item('joinaliasvars', place) ?? item.item('groupexprs', place);
    if (value) return this.ofValue(value, queries);
    const computed = ['functions', 'tablefunc', 'values_lists'].flatMap((field) => item.nodes(field));
    return inside(computed.flatMap((node) => this.ofValue(node, queries)));
  }

  private ofVariable(node: TreeNode, queries: TreeNode[]): Secret[] {
    const around = queries.slice(0, queries.length - node.number('varlevelsup'));
    const item = around.at(-1)?.item('rtable', node.number('varno'));
    if (!item) return [];
    const place = node.number('varattno');
    const names = item.nodes('eref')[0]?.words('colnames') ?? [];
    if (place === 0) return asKeys(names.map((_, at) => this.ofColumn(item, at + 1, around)));
    const secrets = this.ofColumn(item, place, around);
    return secrets.length > 0 && this.isNamed(node, names[place - 1]) ? secrets.filter(({ inRow }) => inRow) : secrets;
  }

  /** The server spells out a star, and gives each of its columns the star's place in the text. */
  private isNamed(node: TreeNode, name: string | undefined): boolean {
    const start = node.number('location');
    if (this.isView || start < 0) return false;
    const tokens = sqlTokens(Buffer.from(this.account.statement).toString('utf8', start, start + 1000));
    const last = tokens.find((_, at) => at % 2 === 0 && bare(tokens[at + 1]) !== '.');
    return isName(last) && last.value === name;
  }

  private ofCall(node: TreeNode, called: CatalogFunction, queries: TreeNode[]): Secret[] {
    const values = node.values('args');
    const [first = [], ...others] = values.map((value, at) => {
      const secrets = this.ofValue(value, queries);
      const isRow = value.kind === 'VAR' && value.number('varattno') === 0;
      return isRow && picksColumns(called, at) ? secrets.filter(({ inRow }) => inRow !== 'key') : secrets;
    });
    const name = called.body === null ? called.name : '';
    if (KEEPS_KEYS.test(name)) return [...first, ...others.flat()];
    if (PICKS_A_KEY.test(name) && values[1]?.kind !== 'VAR') return first.filter(({ inRow }) => inRow !== 'key');
    if (!REMOVES_KEYS.test(name)) return /^(md5|sha\d+)$/.test(name) ? [] : inside([...first, ...others.flat()]);
    const keys = values.slice(1).flatMap(keysIn);
    const removed = name.endsWith('_path') && keys.length > 1 ? [] : keys;
    return first.filter((secret) => secret.inRow !== 'key' || !removed.includes(secret.name));
  }

  private ofValue(node: TreeNode, queries: TreeNode[]): Secret[] {
    if (node.kind === 'VAR') return this.ofVariable(node, queries);
    if (TESTS.includes(node.kind) || CARRIES_NOTHING.includes(node.type)) return [];
    if (node.kind === 'SUBLINK') {
      const secrets = GIVES_VALUES.includes(node.number('subLinkType'))
        ? this.ofOutput(1, [...queries, ...node.nodes('subselect')])
        : [];
      return node.number('subLinkType') === GIVES_VALUES[0] ? secrets : inside(secrets);
    }
    const called = this.account.called.get(node.callee);
    if (called) return this.ofCall(node, called, queries);
    const parts = node.nodes().map((part) => this.ofValue(part, queries));
    if (node.kind === 'ROWEXPR') return asKeys(parts);
    return PASSES_ON.includes(node.kind) ? parts.flat() : inside(parts.flat());
  }
}
