const SECRET_WORD =
  /(^|_)(pass|pwd?|hash(ed)?|digest|salt|tokens?|jwt|t?otp|mfa|pin|ssn|cvv|cvc|iban|encrypted|sessions|(api|access|private|signing|encryption|auth|session|license)_?keys?|(recovery|backup|reset|verification|security)_codes?|credit_card|card_(number|no)|social_security)(_|$)|passw(or)?d|passphrase|secret|credential|token$/;

/** Judges a column or a table by its name, in snake case or camel case. */
export function looksSecret(name: string): boolean {
  const words = name.replace(/([a-z])([A-Z])/g, '$1_$2').toLowerCase();
  return SECRET_WORD.test(words.replace(/[^a-z]+/g, '_').replace('secretar', ''));
}
