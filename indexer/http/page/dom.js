export function byId(id) {
  return document.getElementById(id);
}

/** Strings become text nodes, so nothing from the database is ever read as markup. */
export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter(Boolean));
  return node;
}

/** Leaves unchanged content alone, so that selected text stays selected and alerts are not read out again. */
export function fill(id, ...children) {
  const target = byId(id);
  const next = target.cloneNode();
  next.append(...children.filter(Boolean));
  if (!next.isEqualNode(target)) target.replaceChildren(...next.childNodes);
}

export function table(headings, rows) {
  const row = (tag, cells) => element('tr', '', ...cells.map((cell) => element(tag, '', ...[cell].flat())));
  const body = element('tbody', '', ...rows.map((cells) => row('td', cells)));
  return element('table', '', element('thead', '', row('th', headings)), body);
}
