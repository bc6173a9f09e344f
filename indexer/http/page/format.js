const UNKNOWN = '–';

export function count(value) {
  return value.toLocaleString('en', { maximumFractionDigits: value < 10 ? 1 : 0 });
}

export function perSecond(value) {
  return value === null ? UNKNOWN : `${count(value)}/s`;
}

export function bytes(value) {
  if (value === null) return UNKNOWN;
  const power = Math.min(4, Math.floor(Math.log2(Math.max(value, 1)) / 10));
  return `${count(value / 1024 ** power)} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}

export function duration(seconds) {
  if (seconds === null) return UNKNOWN;
  if (seconds > 0 && seconds < 1) return `${Math.round(seconds * 1000)} ms`;
  if (seconds < 90) return `${count(seconds)} s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  return seconds < 48 * 3600 ? `${count(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

/** In whole minutes, so that a table is not redrawn under a reader's selection at every poll. */
export function ago(time) {
  const minutes = Math.floor((Date.now() - Date.parse(time)) / 60_000);
  return minutes < 1 ? 'just now' : `${minutes < 90 ? `${minutes} min` : duration(minutes * 60)} ago`;
}
