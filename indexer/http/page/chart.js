import { element } from './dom.js';
import { duration } from '../../support/format.js';

/** A young process fills the chart from the right, instead of stretching its first samples across it. */
const SHORTEST_SPAN_MS = 60_000;

/** Totals move in steps, as the leader reports them, so a rate is taken over a few samples. */
const RATE_SAMPLES = 3;

export function levels(samples, key) {
  return samples.filter((sample) => sample[key] !== null).map((sample) => [Date.parse(sample.at), sample[key]]);
}

export function rates(samples, key) {
  return levels(samples, key).flatMap(([time, total], at, totals) => {
    const [earlier, before] = totals[Math.max(0, at - RATE_SAMPLES)];
    return time > earlier ? [[time, (Math.max(0, total - before) * 1000) / (time - earlier)]] : [];
  });
}

function shape(tag, attributes, ...children) {
  const node = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** An area chart of [time, value] points, and its caption. */
export function chart(points, format) {
  const [start, end] = [points[0]?.[0] ?? 0, points.at(-1)?.[0] ?? 0];
  const span = Math.max(end - start, SHORTEST_SPAN_MS);
  const peak = Math.max(0, ...points.map(([, value]) => value));
  const x = (time) => (100 - ((end - time) / span) * 100).toFixed(2);
  const line = points.map(([time, value]) => `${x(time)},${(100 - (value / (peak || 1)) * 100).toFixed(2)}`).join(' ');
  const labels =
    points.length > 1 ? [`last ${duration(Math.round(span / 1000))}`, `peak ${format(peak)}`] : ['collecting samples'];
  return [
    shape(
      'svg',
      { viewBox: '0 0 100 100', preserveAspectRatio: 'none', 'aria-hidden': 'true' },
      shape('polygon', { points: `${x(start)},100 ${line} 100,100` }),
      shape('polyline', { points: line }),
    ),
    element('p', '', ...labels.map((label) => element('span', '', label))),
  ];
}
