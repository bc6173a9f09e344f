const [QUOTE, BACKSLASH, OPEN, CLOSE] = [...'"\\{}'].map((character) => character.charCodeAt(0));
/** Inside a string, its quotes would be escaped. */
const SOURCE = /"_source"\s*:\s*(?=\{)/g;

function endOfString(json: string, start: number): number {
  for (let end = json.indexOf('"', start + 1); end !== -1; end = json.indexOf('"', end + 1)) {
    let escapes = 0;
    while (json.charCodeAt(end - 1 - escapes) === BACKSLASH) escapes++;
    if (escapes % 2 === 0) return end;
  }
  return json.length;
}

function endOfObject(json: string, start: number): number {
  for (let at = start, depth = 0; at < json.length; at++) {
    const code = json.charCodeAt(at);
    if (code === QUOTE) at = endOfString(json, at);
    else if (code === OPEN) depth++;
    else if (code === CLOSE && --depth === 0) return at + 1;
  }
  return json.length;
}

/**
 * Takes each `_source` out of a reply as text, and leaves its number in its place. A server gives a document back as it
 * was sent, so it can be compared without being parsed.
 */
export function cutSources(reply: string): { rest: string; sources: string[] } {
  const sources: string[] = [];
  let [rest, from] = ['', 0];
  for (SOURCE.lastIndex = 0; SOURCE.test(reply); SOURCE.lastIndex = from) {
    const start = SOURCE.lastIndex;
    rest += `${reply.slice(from, start)}${sources.length}`;
    from = endOfObject(reply, start);
    sources.push(reply.slice(start, from));
  }
  return { rest: rest + reply.slice(from), sources };
}
