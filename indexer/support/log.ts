import { pino } from 'pino';
import { redact } from './secrets.js';

/** Keeps users' text from moving the cursor or forging a line on a terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

function forTerminal(line: string): string {
  const { time, level, msg } = JSON.parse(line) as { time: string; level: string; msg: string };
  // Clears a progress bar that may be on this line.
  return `\r\x1b[K${time.slice(11, 19)} ${level === 'info' ? '' : `${level}: `}${printable(msg)}\n`;
}

/** JSON lines on stderr, or plain lines when a person is watching. */
export const log = pino(
  {
    base: null,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level) => ({ level }) },
  },
  { write: (line) => void process.stderr.write(redact(process.stderr.isTTY ? forTerminal(line) : line)) },
);
