import { hash } from 'node:crypto';
import { interleaved, NULL_PART, type Key, type KeyColumn, type Plan } from './plan.js';
import { TENANT } from '../read/definition.js';

/** The part of a plan that gives documents their ids. */
export type Naming = Pick<Plan, 'id' | 'listedId' | 'idTemplate' | 'tenant' | 'routingTemplate'>;

/** One longer id fails a whole bulk request. */
export const MAX_ID_BYTES = 512;

/** Stands for each part of an id that is not in the key. */
const ANY_PART = '*';

const LIKE_NULL = /^\\+N$/;

const TENANT_PART: KeyColumn = { name: TENANT, cast: '' };

function escapedPart(text: string): string {
  return text.replace(/[\\|]/g, '\\$&');
}

/** What a tenant's ids begin with, unless a template spells them. */
export function idPrefix({ tenant }: Pick<Naming, 'tenant'>): string {
  return tenant === undefined ? '' : `${escapedPart(tenant)}|`;
}

function spelled(naming: Naming, key: Key): string {
  const { id, listedId: columns = id, idTemplate, tenant } = naming;
  const parts =
    columns === id ? key : columns.map(({ name }) => key[id.findIndex((one) => one.name === name)] ?? ANY_PART);
  if (idTemplate) return interleaved(idTemplate, parts).join('');
  if (parts.length === 1 && tenant === undefined) return parts[0] ?? '';
  const escaped = (part: string, at: number): string => {
    const isMarked = columns[at]?.nullable && LIKE_NULL.test(part);
    return isMarked && part === NULL_PART ? part : escapedPart(part.slice(isMarked ? 1 : 0));
  };
  return idPrefix(naming) + parts.map(escaped).join('|');
}

/** Of the key's document. If a key has any number of them, this is its own name, as in `7|*`. */
export function documentId(naming: Naming, key: Key): string {
  const id = spelled(naming, key);
  if (id !== '' && (id.length <= MAX_ID_BYTES / 3 || Buffer.byteLength(id) <= MAX_ID_BYTES)) return id;
  return `${idPrefix(naming)}sha256:${hash('sha256', id)}`;
}

export function isHashedId(naming: Naming, id: string): boolean {
  const prefix = idPrefix(naming);
  return id.startsWith(prefix) && /^sha256:[0-9a-f]{64}$/.test(id.slice(prefix.length));
}

const INTEGER = '-?\\d+';
const ANY_TEXT = '.*';
/** Types whose text shows where it ends. All but the integers do so whatever stands beside them. */
const PATTERNS: Record<string, string> = {
  '"pg_catalog"."int2"': INTEGER,
  '"pg_catalog"."int4"': INTEGER,
  '"pg_catalog"."int8"': INTEGER,
  '"pg_catalog"."uuid"': '[0-9a-f-]{36}',
  '"pg_catalog"."bool"': '[tf]',
};

function patternOf({ cast }: KeyColumn): string {
  return PATTERNS[cast] ?? ANY_TEXT;
}

/** Whether an id can be read back in one way only: from both ends, up to one part that takes the rest. */
export function isUnambiguous(id: KeyColumn[], texts: string[]): boolean {
  const patterns = id.map(patternOf);
  const endsClearly = (pattern: string, at: number): boolean =>
    pattern === INTEGER ? /^\D/.test(texts[at + 1] ?? '') : pattern !== ANY_TEXT;
  // After nothing but dashes, a dash could be the number's sign.
  const beginsClearly = (pattern: string, at: number): boolean =>
    pattern === INTEGER ? /\D$/.test(texts[at] ?? '') && /[^-]/.test(texts[at] ?? '') : pattern !== ANY_TEXT;
  return patterns.some((_, rest) =>
    patterns.every((pattern, at) => at === rest || (at < rest ? endsClearly(pattern, at) : beginsClearly(pattern, at))),
  );
}

function partsOf(columns: KeyColumn[], idTemplate: string[] | undefined, id: string): Key | undefined {
  if (idTemplate) {
    const texts = idTemplate.map((text) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'));
    const parts = columns.map((column) => `(${patternOf(column)}${column.nullable ? '|\\\\N' : ''})`);
    return new RegExp(`^${interleaved(texts, parts).join('')}$`, 's').exec(id)?.slice(1);
  }
  if (columns.length === 1) return [id];
  const parts = [...`${id}|`.matchAll(/((?:[^\\|]|\\.)*)\|/gs)].map(([, part = ''], at) => {
    const text = part.replace(/\\(.)/gs, '$1');
    if (!columns[at]?.nullable) return text;
    return part === NULL_PART ? part : LIKE_NULL.test(text) ? `\\${text}` : text;
  });
  return parts.length === columns.length ? parts : undefined;
}

/** The parts of a template's ids with the tenant as one of them, and the texts around them. */
export function withTenantPart(columns: KeyColumn[], texts?: string[]): [columns: KeyColumn[], texts?: string[]] {
  const at = texts?.findIndex((text) => text.includes(TENANT)) ?? 0;
  return [columns.toSpliced(at, 0, TENANT_PART), texts?.flatMap((text) => text.split(TENANT))];
}

/** The key that an id holds, if it has the right form. Another tenant's has not. */
export function keyOfId({ id: key, listedId = key, idTemplate, tenant }: Naming, id: string): Key | undefined {
  const columns = tenant === undefined || idTemplate ? listedId : [TENANT_PART, ...listedId];
  const parts = partsOf(columns, idTemplate, id);
  if (columns !== listedId && parts?.[0] !== tenant) return undefined;
  return parts?.filter((_, at) => key.some(({ name }) => name === columns[at]?.name));
}

/** Whose an id of a template is, if it has the right form. */
export function tenantOfId({ id: key, listedId = key, idTemplate }: Naming, id: string): string | undefined {
  const isHashed = /\|sha256:[0-9a-f]{64}$/.test(id);
  const [columns, texts] = withTenantPart(listedId, idTemplate);
  const [hashedBy] = (isHashed && partsOf([TENANT_PART, TENANT_PART], undefined, id)) || [];
  return hashedBy ?? partsOf(columns, texts, id)?.[columns.indexOf(TENANT_PART)];
}

/** For a person who has named the tenant, and so may give an id without it. */
export function wholeId(naming: Naming, given: string): string {
  if (naming.tenant === undefined || isHashedId(naming, given) || keyOfId(naming, given)) return given;
  const columns = naming.listedId ?? naming.id;
  const parts = partsOf(columns, undefined, given);
  return parts ? documentId({ ...naming, id: columns, listedId: undefined }, parts) : given;
}

/** The routing of a root with these values in its routing columns. The default one is the empty text. */
export function routingOf({ routingTemplate }: Plan, values: (string | null | undefined)[]): string {
  const texts = values.filter((value) => typeof value === 'string');
  if (texts.length < values.length) return '';
  return (routingTemplate ? interleaved(routingTemplate.texts, texts) : texts).join('');
}
