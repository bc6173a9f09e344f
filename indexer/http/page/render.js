import { describeAudit, describeTenants } from '../../state/status-text.js';
import { bytes, count, duration } from '../../support/format.js';
import { chart, levels, rates } from './chart.js';
import { byId, element, fill, table } from './dom.js';
import { explainLink, offerIndexes } from './explain.js';
import { ago, orUnknown, perSecond } from './format.js';

const TONES = { live: 'good', building: 'busy', rebuilding: 'busy', repairing: 'busy', broken: 'bad', leader: 'good' };

const badge = (word) => element('span', `badge ${TONES[word] ?? 'muted'}`, word);
const code = (text) => element('code', '', text);
const muted = (...content) => element('p', 'muted', ...content);

export function renderHealth(label, tone, causes = []) {
  document.title = `${label} · aftercommit`;
  byId('health').className = `badge ${tone}`;
  fill('health', label);
  byId('causes').className = `banner ${tone}`;
  byId('causes').hidden = causes.length === 0;
  fill('causes', ...causes.map((cause) => element('li', '', cause)));
}

function renderFigures(status, samples) {
  fill('lag', orUnknown(duration, status.lagSeconds));
  fill('lag-note', status.lagBytes === null ? 'no slot to follow' : `${bytes(status.lagBytes)} of log to go`);
  fill('lag-chart', ...chart(levels(samples, 'lagSeconds'), duration));
  for (const key of ['documents', 'transactions']) {
    const points = rates(samples, key);
    fill(key, orUnknown(perSecond, points.at(-1)?.[1] ?? null));
    fill(`${key}-note`, `${count(status[key])} since set-up`);
    fill(`${key}-chart`, ...chart(points, perSecond));
  }
  fill('wal', orUnknown(bytes, status.walHeldBytes));
  const { slot } = status;
  const facts = slot
    ? { Slot: slot.name, State: slot.active ? 'streaming' : 'not connected', Confirmed: slot.confirmedLsn ?? 'nothing' }
    : { Slot: 'missing' };
  fill('slot', ...Object.entries(facts).flatMap(([term, text]) => [element('dt', '', term), element('dd', '', text)]));
}

function rebuildDetails({ reason, startedAt, done, total }) {
  // The total is an estimate, and may be passed.
  const share = Math.min(done / Math.max(total, 1), 0.99);
  const left = ((Date.now() - Date.parse(startedAt)) / 1000 / done) * (total - done);
  const bar = element('progress');
  bar.value = share;
  bar.ariaLabel = 'Rebuild progress';
  const figures = [`${Math.floor(share * 100)}%`, `${count(done)} of about ${count(Math.max(total, done))} rows`];
  if (left > 0 && left < Infinity) figures.push(`${duration(Math.ceil(left))} left`);
  return [element('p', '', reason), bar, muted(figures.join(' · '))];
}

function indexRow({ alias, state, problem, refusal, live, rebuild, repair, audit, tenants, deadLetters }) {
  const details = [
    problem && element('p', 'bad', problem),
    refusal !== problem && refusal && element('p', 'warn', refusal),
    ...(rebuild ? rebuildDetails(rebuild) : []),
    ...(repair ? [...rebuildDetails(repair), muted(`${count(repair.written)} documents differed so far`)] : []),
    live && muted(code(live.index), ` · built ${ago(live.builtAt)} · ${live.reason}`),
    tenants && muted(describeTenants(tenants)),
    ...(tenants?.trouble ?? []).map((one) =>
      element('p', one.state === 'broken' ? 'bad' : 'warn', code(one.name), ` is ${one.state}: ${one.problem}`),
    ),
    audit && element('p', audit.latest ? 'warn' : 'muted', describeAudit(audit)),
  ];
  const letters = element('span', deadLetters > 0 ? 'bad' : 'muted', count(deadLetters));
  return [element('strong', '', alias), badge(state), details, letters];
}

function renderWrites({ indexes }) {
  const rows = indexes.flatMap(({ alias, tables }) =>
    tables.map((one) => [
      alias,
      code(one.table),
      ...[one.changes, one.skipped, one.built, one.equal, one.documents].map((n) => count(n)),
    ]),
  );
  const header = ['Index', 'Table', 'Changes read', 'Skipped', 'Documents built', 'Found equal', 'Documents written'];
  fill('writes', rows.length > 0 ? table(header, rows) : muted('No table has changed yet.'));
}

function renderProcesses({ processes }) {
  const rows = processes.map(({ name, role, concurrency }) => [code(name), badge(role), '', count(concurrency)]);
  const leads = processes.some(({ role }) => role === 'leader');
  fill(
    'processes',
    !leads && element('p', 'bad', 'No leader is following the log.'),
    rows.length > 0 && table(['Process', 'Role', '', 'Jobs at once'], rows),
  );
}

function renderDeadLetters({ deadLetters, latestDeadLetters }) {
  if (deadLetters === 0) return fill('dead-letters', muted('None. No document was rejected.'));
  const rows = latestDeadLetters.map(({ index, id, reason, failedAt }) => [
    index,
    explainLink(index, id),
    reason,
    muted(ago(failedAt)),
  ]);
  const shown = `The latest ${count(rows.length)} of ${count(deadLetters)}. Once the cause is fixed, run `;
  fill(
    'dead-letters',
    table(['Index', 'Id', 'Reason', 'Failed'], rows),
    muted(shown, code('aftercommit dead-letters retry')),
  );
}

export function renderStatus(status, samples) {
  const broken = status.indexes.some(({ state, tenants }) => state === 'broken' || tenants?.broken > 0);
  if (status.ready) renderHealth('Ready', 'good');
  else renderHealth('Not ready', broken ? 'bad' : 'warn', status.causes);
  fill('source', `database ${status.database}`, status.name !== 'aftercommit' && ` · ${status.name}`);
  renderFigures(status, samples);
  const indexes = status.indexes.map(indexRow);
  fill(
    'indexes',
    indexes.length > 0 ? table(['Alias', 'State', 'Details', 'Dead letters'], indexes) : muted('None yet.'),
  );
  offerIndexes(status.indexes.map(({ name }) => name));
  renderWrites(status);
  renderProcesses(status);
  renderDeadLetters(status);
}
