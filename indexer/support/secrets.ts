const secrets = new Set<string>();

/**
 * Our own messages are built without secrets; this also covers what a server or a library echoes. Short words are
 * left alone: masking a password such as "postgres" in every message would both garble it and give the word away.
 */
export function keepSecret(value: string | undefined): void {
  if (!value || value.length < 6 || /^[a-z]{1,13}$/.test(value)) return;
  for (const form of [value, encodeURIComponent(value), JSON.stringify(value).slice(1, -1)]) secrets.add(form);
}

export function redact(text: string): string {
  let clean = text;
  for (const secret of secrets) clean = clean.replaceAll(secret, '***');
  return clean;
}
