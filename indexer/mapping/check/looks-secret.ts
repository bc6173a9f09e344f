import pg from 'pg';
import type { Column } from './catalog.js';

const SECRET_WORD =
  /(^|_)(pass|pwd?|hash(ed)?|digest|hmac|nonce|salt|tokens?|jwt|t?otp|mfa|pin|ssn|cvv|cvc|iban|encrypted|cipher(text)?|cookies?|mnemonic|sessions|(api|access|private|priv|signing|encryption|auth|session|license)_?keys?|(recovery|backup|reset|verification|confirmation|security|auth|access)_codes?|credit_card|card_(number|no)|passport_(number|no)|social_security)(_|$)|passw(or)?d|passphrase|secret|credential|token$/;

/** There are too many kinds of secret keys to list, so the harmless ones are listed instead. */
const SOME_KEY = /._keys?$/;
const HARMLESS_KEY =
  /(^|_)(public|primary|foreign|natural|sort|partition|cache|lookup|idempotency|translation|issue|project|object|storage|file)_keys?$/;

/** Judges a column or a table by its name, in snake case or camel case. */
export function looksSecret(name: string): boolean {
  const words = name
    .replace(/([a-z])([A-Z])/g, '$1_$2')
    .toLowerCase()
    .replace(/[^a-z]+/g, '_')
    .replace('secretar', '');
  return SECRET_WORD.test(words) || (SOME_KEY.test(words) && !HARMLESS_KEY.test(words));
}

const { BOOL, DATE, TIMESTAMP, TIMESTAMPTZ } = pg.types.builtins;
const TELLS_NO_SECRET: number[] = [BOOL, DATE, TIMESTAMP, TIMESTAMPTZ];

/** `is_secret`, `password_changed_at` and `token_count` are about a secret, and hold none. */
export function isSecretColumn({ name, typeOid }: Pick<Column, 'name' | 'typeOid'>): boolean {
  return looksSecret(name) && !TELLS_NO_SECRET.includes(typeOid) && !/(_count|Count)$/.test(name);
}
