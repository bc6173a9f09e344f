import { existsSync } from 'node:fs';
import { UsageError } from '../support/errors.js';
import { readTextFile } from '../support/text-file.js';
import { isOurVariable } from './settings.js';

const ASSIGNMENT = /^[^\S\n]*(?:export\s+)?([\w.-]+)[^\S\n]*(?:=|: )[^\S\n]*/;
const QUOTED = /^(?:"((?:[^"\\]|\\.)*)"|'([^']*)'|`([^`]*)`)[^\S\n]*(?:#[^\n]*)?(?=\n|$)/s;

/**
 * Nothing is expanded, and `#` starts a comment only after a space, since passwords hold `$` and `#`; the common
 * parsers cut those silently. The file may be the application's, so only our own lines must be well formed.
 */
export function parseEnvFile(path: string, text: string): Record<string, string> {
  const values: Record<string, string> = {};
  for (let rest = text, line = 1; rest !== ''; line++) {
    const [assignment = '', name] = ASSIGNMENT.exec(rest) ?? [];
    rest = rest.slice(assignment.length);
    const quoted = name === undefined ? null : QUOTED.exec(rest);
    const raw = quoted?.[0] ?? rest.split('\n', 1)[0] ?? '';
    const malformed =
      name === undefined
        ? isOurVariable(/\w+/y.exec(raw.trim())?.[0] ?? '')
        : isOurVariable(name) && !quoted && /^["'`“‘]/.test(raw);
    if (malformed)
      throw new UsageError(`${path}:${line}: write this line as NAME=value, with matching plain quotes or none.`);
    if (name !== undefined) {
      values[name] = quoted
        ? (quoted[1]?.replace(/\\(["\\])/g, '$1') ?? quoted[2] ?? quoted[3] ?? '')
        : raw.replace(/(^|\s)#\s.*|\s#.*/, '').trim();
    }
    line += raw.split('\n').length - 1;
    rest = rest.slice(raw.length + 1);
  }
  return values;
}

/** `NAME`, `NAME_FILE` and `name` give one setting. */
function settingOf(variable: string): string {
  return variable.toUpperCase().replace(/_FILE$/, '');
}

/** The real environment wins over the file, however each spells a setting. */
export function loadEnvFile(path = '.env'): void {
  if (!existsSync(path)) return;
  const given = Object.keys(process.env)
    .filter((name) => isOurVariable(name) && process.env[name])
    .map(settingOf);
  for (const [name, value] of Object.entries(parseEnvFile(path, readTextFile(path)))) {
    if (isOurVariable(name) && !given.includes(settingOf(name))) process.env[name] ??= value;
  }
}

/** The environment over every variable of the file, for another tool's configuration. */
export function withEnvFile(path = '.env'): NodeJS.ProcessEnv {
  return { ...(existsSync(path) && parseEnvFile(path, readTextFile(path))), ...process.env };
}
