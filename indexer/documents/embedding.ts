import type { Answer } from '../embed/embedder.js';
import { numbersOf } from '../embed/embeddings.js';
import { inputOf, textsOf } from '../embed/texts.js';
import type { Answers } from '../embed/vectors.js';
import type { Plan } from '../mapping/plan/plan.js';
import type { Embed } from '../mapping/read/definition.js';
import { plainRejection } from '../search/errors.js';
import { parseExactly } from '../search/same-json.js';
import type { Outage } from '../support/errors.js';
import type { Limits } from '../transform/protocol.js';
import { withJson, type Built, type Shape } from './shaping.js';

/** Their vectors alone would fill a request of the default size. */
const MAX_CHUNKS = 2000;
/** A number of a vector as text, and the length that is assumed until a vector has been seen. */
const NUMBER_BYTES = 12;
const LONGEST_VECTOR = 3072;
/** No number is shorter by more than this factor. */
const SHORTEST_SHARE = 6;

export type VectorSource = (embed: Embed, inputs: string[]) => Promise<Answers>;

function withField(json: string, name: string, value: unknown): string {
  const open = json.slice(0, json.lastIndexOf('}')).trimEnd();
  return `${open}${open.endsWith('{') ? '' : ','}${JSON.stringify(name)}:${JSON.stringify(value)}}`;
}

function valueOf({ chunk }: Embed, texts: string[], vectors: Float32Array[]): unknown {
  if (!vectors[0]) return null;
  return chunk ? vectors.map((vector, at) => ({ text: texts[at], vector: numbersOf(vector) })) : numbersOf(vectors[0]);
}

function isVector(answer: Answer | undefined): answer is Float32Array {
  return answer instanceof Float32Array;
}

function whyLacking({ name }: Embed, texts: string[], answers: (Answer | undefined)[]): Built<unknown>['lacks'] {
  if (texts.length > MAX_CHUNKS)
    return plainRejection(`"${name}" would have ${texts.length} chunks, and ${MAX_CHUNKS} is the limit. Raise "chunk"`);
  const refusal = answers.find((answer) => answer && 'reason' in answer) as { reason: string } | undefined;
  if (refusal) return plainRejection(`"${name}": ${refusal.reason}`);
  return answers.every(isVector) ? undefined : 'owed';
}

/** Those whose vectors find room in the page, before any is asked for. The others are marked. */
function fitting<Given extends { json: string; built: Built<{ json: string }>; inputs: string[] }>(
  all: Given[],
  vectorBytes: number,
  limits: Limits,
  isExact: boolean,
): Given[] {
  let filled = 0;
  return all.filter(({ json, built, inputs }) => {
    const bytes = json.length + inputs.length * vectorBytes;
    if (isExact && bytes > SHORTEST_SHARE * limits.documentBytes) built.content = 'too large';
    else if (filled > 0 && filled + bytes > limits.pageBytes) Object.assign(built, { content: 'deferred', bytes });
    else filled += bytes;
    return typeof built.content === 'object';
  });
}

/** Adds each document's vectors to its text. One that lacks any gets null, so none has the vector of another text. */
export function embedding({ embeds }: Plan, source: VectorSource): Shape | undefined {
  if (!embeds) return undefined;
  const lengths = new Map<Embed, number>();
  return async (documents, limits) => {
    const parsed = new Map(withJson(documents).map(({ id, json }) => [id, parseExactly(json)]));
    let outage: Outage | undefined;
    for (const embed of embeds) {
      const { name, prefix } = embed;
      const all = withJson(documents).map(({ id, json, built }) => {
        const texts = textsOf(embed, parsed.get(id));
        const inputs = texts.length <= MAX_CHUNKS ? texts.map((text) => inputOf(prefix, text)) : [];
        return { json, built, texts, inputs };
      });
      const given = limits
        ? fitting(
            all,
            NUMBER_BYTES * (embed.dimensions ?? lengths.get(embed) ?? LONGEST_VECTOR),
            limits,
            lengths.has(embed),
          )
        : all;
      const found = await source(
        embed,
        given.flatMap(({ inputs }) => inputs),
      );
      outage ??= found.outage;
      const vector = [...found.answers.values()].find(isVector);
      if (vector) lengths.set(embed, vector.length);
      for (const { json, built, texts, inputs } of given) {
        const answers = inputs.map((input) => found.answers.get(input));
        const lacks = whyLacking(embed, texts, answers);
        built.content = { json: withField(json, name, lacks ? null : valueOf(embed, texts, answers.filter(isVector))) };
        // A debt is tried again at once, and then shows any refusal too.
        if (lacks && built.lacks !== 'owed') built.lacks = lacks;
      }
    }
    return outage;
  };
}
