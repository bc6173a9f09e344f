import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';

export interface Page {
  html: string;
  contentSecurityPolicy: string;
}

function asset(name: string): string {
  return readFileSync(new URL(name, import.meta.url), 'utf8');
}

function hashSource(text: string): string {
  return `'sha256-${hash('sha256', text, 'base64')}'`;
}

/** The build bundles both. They are inline, because a browser cannot send a bearer token when it loads a file. */
function assemble(): Page {
  const style = asset('page.css');
  const script = asset('poll.js');
  const html = asset('page.html')
    .replace('<!-- style -->', () => `<style>${style}</style>`)
    .replace('<!-- script -->', () => `<script type="module">${script}</script>`);
  const policy = [
    `default-src 'none'`,
    `script-src ${hashSource(script)}`,
    `style-src ${hashSource(style)}`,
    `connect-src 'self'`,
    'img-src data:',
    `base-uri 'none'`,
    `form-action 'none'`,
    `frame-ancestors 'none'`,
    `require-trusted-types-for 'script'`,
  ];
  return { html, contentSecurityPolicy: policy.join('; ') };
}

let page: Page | undefined;

/** It holds no data of its own, and asks for the token when `/status` does. */
export function statusPage(): Page {
  return (page ??= assemble());
}
