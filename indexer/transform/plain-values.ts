/** A result holds something that JSON has no form for. The message continues "it returned". */
export class NoJson extends Error {}

/** They print as their content. */
const PRINTABLE = ['Object', 'Array', 'Number', 'String', 'Boolean', 'BigInt'];

export function kindOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1);
}

function converted(value: object, path: string[]): object {
  const kind = kindOf(value);
  if (PRINTABLE.includes(kind) && typeof (value as { then?: unknown }).then !== 'function') return value;
  if (value instanceof Map) {
    if ([...value.keys()].every((key) => typeof key !== 'object')) return Object.fromEntries(value) as object;
  } else if (Symbol.iterator in value) return [...(value as Iterable<unknown>)];
  else if (!('then' in value) && Object.keys(value).length > 0) return value;
  const [what, fix] = 'then' in value ? ['Promise', 'Await it'] : [kind, 'Make it a text, an array or a plain object'];
  throw new NoJson(`a ${what} in the field "${path.join('.')}". ${fix}`);
}

/**
 * JSON would print a Set, a Map or a Promise as `{}`. What can be iterated becomes an array, and a Map an object. The
 * value itself is left as it is, as the code may keep it.
 */
export function plain(value: unknown, path: string[] = [], around: unknown[] = []): unknown {
  if (typeof value !== 'object' || value === null || 'toJSON' in value) return value;
  if (around.includes(value)) throw new NoJson(`a circular structure in the field "${path.join('.')}"`);
  const whole = converted(value, path) as Record<string, unknown>;
  let copy: Record<string, unknown> | undefined;
  for (const key of Object.keys(whole)) {
    const part = whole[key];
    if (typeof part !== 'object') continue;
    const result = plain(part, Array.isArray(whole) ? path : [...path, key], [...around, value]);
    if (result === part) continue;
    copy ??= Array.isArray(whole) ? Object.assign([], whole) : { ...whole };
    copy[key] = result;
  }
  return copy ?? whole;
}
