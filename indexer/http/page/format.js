import { count, duration } from '../../support/format.js';

export function orUnknown(format, value) {
  return value === null ? '–' : format(value);
}

export function perSecond(value) {
  return `${count(value)}/s`;
}

/** In whole minutes, so that a table is not redrawn under a reader's selection at every poll. */
export function ago(time) {
  const minutes = Math.floor((Date.now() - Date.parse(time)) / 60_000);
  return minutes < 1 ? 'just now' : `${duration(minutes * 60)} ago`;
}
