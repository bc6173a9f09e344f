import { compile } from '../../mapping/check/compile.js';
import type { Plan } from '../../mapping/plan/plan.js';
import { MappingError } from '../../mapping/read/definition.js';
import { parseDefinition } from '../../mapping/read/parse-definition.js';
import type { Session } from '../../postgres/session.js';

const DRAFT_FILE = 'draft.yaml';

export function compileDraft(session: Session, text: string): Promise<Plan> {
  return compile(session, parseDefinition(DRAFT_FILE, text));
}

/** Why a mapping that is not written yet would be refused. It names no file or line, as there is none to open. */
export async function mappingProblem(
  session: Session,
  text: string,
  judge?: (plan: Plan) => string | undefined,
): Promise<string | undefined> {
  try {
    const plan = await compileDraft(session, text);
    return judge?.(plan);
  } catch (error) {
    if (!(error instanceof MappingError)) throw error;
    return error.message.slice(DRAFT_FILE.length).replace(/^:\d+: /, '');
  }
}
