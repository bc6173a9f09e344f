import pLimit, { type LimitFunction } from 'p-limit';

/** Each caller gets a run of `task` that starts after its call; callers who come during one run share the next. */
export function coalesced<T>(task: () => Promise<T>, serial = pLimit(1)): () => Promise<T> {
  let next: Promise<T> | undefined;
  return () =>
    (next ??= serial(() => {
      next = undefined;
      return task();
    }));
}

/** Limits how many tasks of each name run at once. */
export function slotsByName(limit: () => number): <T>(name: string, task: () => Promise<T>) => Promise<T> {
  const all = new Map<string, LimitFunction>();
  return (name, task) => {
    const slots = all.get(name) ?? pLimit(1);
    all.set(name, slots);
    slots.concurrency = limit();
    return slots(task);
  };
}
