import { byId, element, fill, table } from './dom.js';
import { read } from './read.js';

const TONES = { equal: 'good', pending: 'busy', 'dead letter': 'bad', missing: 'bad', stale: 'bad', extra: 'bad' };

let latestQuestion = 0;

/** Two numbers may differ only in digits that a double does not have. */
const parseExactly = (text) =>
  JSON.parse(text, (_, value, context) =>
    typeof value === 'number' && context ? JSON.rawJSON(context.source) : value,
  );

const shown = (value) =>
  value === undefined ? element('span', 'muted', 'absent') : element('code', '', JSON.stringify(value));

function explanationOf({ verdict, message, fields }) {
  const rows = fields.map(({ field, database, index }) => [element('code', '', field), shown(database), shown(index)]);
  return [
    element('span', `badge ${TONES[verdict] ?? 'muted'}`, verdict),
    ...message.split('\n').map((line) => element('p', '', line)),
    rows.length > 0 && table(['Field', 'Database', 'Index'], rows),
  ];
}

async function ask() {
  const question = ++latestQuestion;
  const query = new URLSearchParams({ index: byId('explain-index').value, id: byId('explain-id').value });
  fill('explanation', element('p', 'muted', 'Looking…'));
  const answer = await read(`explain?${query}`, parseExactly).then(explanationOf, ({ message }) => [
    element('p', 'bad', message),
  ]);
  if (question === latestQuestion) fill('explanation', ...answer);
}

export function offerIndexes(names) {
  fill('explain-index', ...names.map((name) => element('option', '', name)));
}

export function explainLink(index, id) {
  const link = element('a', '', element('code', '', id));
  link.href = `explain?${new URLSearchParams({ index, id })}`;
  link.addEventListener('click', (event) => {
    event.preventDefault();
    byId('explain-index').value = index;
    byId('explain-id').value = id;
    byId('explain').scrollIntoView();
    ask();
  });
  return link;
}

export function explainOnSubmit() {
  byId('explain').addEventListener('submit', (event) => {
    event.preventDefault();
    ask();
  });
}
