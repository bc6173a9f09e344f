import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';

export interface Page {
  html: string;
  contentSecurityPolicy: string;
}

const STYLES = ['theme.css', 'page.css'];
/** Each after those that it imports. */
const SCRIPTS = ['format.js', 'dom.js', 'chart.js', 'render.js', 'poll.js'];

function asset(name: string): string {
  // A browser hashes inline text with its line endings already turned to LF.
  return readFileSync(new URL(name, import.meta.url), 'utf8').replaceAll('\r\n', '\n');
}

function hashSource(text: string): string {
  return `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
}

/** All is inline, because a browser cannot send a bearer token when it loads a script or a style sheet. */
function assemble(): Page {
  const style = STYLES.map(asset).join('\n');
  const script = SCRIPTS.map((name) => asset(name).replace(/^import [^;]*;\n|^export /gm, '')).join('\n');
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

export function statusPage(): Page {
  return (page ??= assemble());
}

/** The status page holds no data of its own, and asks for the token when `/status` does, so it serves for both. */
export function signInPage(): Page {
  return statusPage();
}
