import type { Feedback } from '../capture/router.js';
import { sqlState } from '../postgres/errors.js';
import type { Generation } from '../state/generations.js';
import { followedParts } from '../state/parts.js';
import { IndexFault, messageOf } from '../support/errors.js';

/** What waiting cannot cure, and may well be true of one tenant alone. */
export function mayBeOfATenant(error: unknown): boolean {
  return error instanceof IndexFault || sqlState(error) !== '';
}

/** A tenant whose work fails gets a repair in its place, so that the others go on. */
export async function isolated<T>(
  feedback: Feedback,
  part: Generation,
  work: () => Promise<T>,
): Promise<T | undefined> {
  try {
    return await work();
  } catch (error) {
    if (part.plan.tenant === undefined || !mayBeOfATenant(error)) throw error;
    await feedback.invalidate(part, messageOf(error));
    return undefined;
  }
}

/** For each part that takes documents, `width` at a time. */
export async function eachPart(
  feedback: Feedback,
  generation: Generation,
  width: number,
  work: (part: Generation) => Promise<unknown>,
): Promise<void> {
  const left = followedParts(generation).values();
  const take = async (): Promise<void> => {
    for (const part of left) await isolated(feedback, part, () => work(part));
  };
  await Promise.all(Array.from({ length: width }, take));
}
