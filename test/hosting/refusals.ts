import { expect } from 'vitest';

/** The command ends with one line that names the cause, and prints the secret nowhere. */
export async function expectRefusal(project, env, cause, secret) {
  const { code, stdout, stderr } = await project.cli('run --once', env);
  expect([code, stderr.trim().split('\n')]).toEqual([2, [expect.stringMatching(cause)]]);
  expect(stdout + stderr).not.toContain(secret);
}

export async function doctor(project, env) {
  const { code, stdout } = await project.cli('doctor --json', env);
  const { problems, warnings } = JSON.parse(stdout);
  return { code, problems: problems.join('\n'), warnings: warnings.join('\n') };
}
