/** The one place that says whether an index is red. Probes, waits, commands and metrics all go by it. */

export interface Judged {
  name: string;
  problem: string | null;
  fileless?: boolean;
}

/** Why it is broken, for whoever asks about this very index. */
export function whyBroken({ name, problem }: Judged): string[] {
  return problem ? [`Index "${name}" is broken: ${problem}`] : [];
}

/** Whether it counts for whoever asks about all. One that has lost its file must not stop a deploy that no longer uses it. */
export function isRed({ problem, fileless }: Pick<Judged, 'problem' | 'fileless'>): boolean {
  return problem !== null && !fileless;
}

/** For the indexes that were `asked` for, or for all. */
export function redCauses(indexes: Judged[], asked?: string[] | null): string[] {
  return indexes.filter((index) => (asked ? asked.includes(index.name) : isRed(index))).flatMap(whyBroken);
}

export function filelessWarning({ name, problem }: Judged): string {
  const broken = problem ? ` It is broken, and only loses deleted rows: ${problem}` : '';
  return `Index "${name}" has no mapping file, and is followed until "aftercommit drop ${name}".${broken}`;
}
