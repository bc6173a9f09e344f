const [QUOTE, BACKSLASH, OPEN, CLOSE] = [...'"\\{}'].map((character) => character.charCodeAt(0));
/** Inside a string, its quotes would be escaped. */
const SOURCE_OR_NONE = /"_source"\s*:\s*(?=\{)|"found"\s*:\s*false/g;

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
 * was sent, so most can be compared without being parsed. `likely` guesses an object by its place among those asked
 * for, which spares the search for its end.
 */
export function cutSources(
  reply: string,
  likely?: (place: number) => string | undefined,
): { rest: string; sources: string[] } {
  const sources: string[] = [];
  let [rest, from] = ['', 0];
  SOURCE_OR_NONE.lastIndex = 0;
  for (let place = 0; SOURCE_OR_NONE.test(reply); place++) {
    const start = SOURCE_OR_NONE.lastIndex;
    if (reply.charCodeAt(start) !== OPEN) continue;
    const guess = likely?.(place);
    const isRight = guess && reply.slice(start, start + guess.length) === guess;
    const source = isRight ? guess : reply.slice(start, endOfObject(reply, start));
    rest += `${reply.slice(from, start)}${sources.length}`;
    sources.push(source);
    from = SOURCE_OR_NONE.lastIndex = start + source.length;
  }
  return { rest: rest + reply.slice(from), sources };
}
