import { hash } from 'node:crypto';
import { compileTenant, type Example, type TenantCompilation } from '../../mapping/check/compile-tenant.js';
import type { Plan } from '../../mapping/plan/plan.js';
import { fitOf } from '../../mapping/plan/tenant-plan.js';
import type { Definition } from '../../mapping/read/definition.js';
import { sqlState } from '../../postgres/errors.js';
import { currentRole, type Session } from '../../postgres/session.js';
import { quoted } from '../../postgres/sql.js';
import { messageOf, UsageError } from '../../support/errors.js';
import { withoutKind, type Trait } from './schemas.js';

export interface Fitting extends TenantCompilation {
  problem?: undefined;
  fit: string;
}

export interface Unfitting {
  /** In the words for one of these schemas. */
  problem: (schema: string) => string;
  /** It has all that the mapping names, and the role may not use it. */
  lacksUsage?: boolean;
}

/** What a mapping makes of a schema. Its `digest` moves with all that matters to a tenant. */
export type Verdict = (Fitting | Unfitting) & { digest: string };

/** What the example's name is in a message about another schema. */
function retold(message: string, example: string): Unfitting['problem'] {
  const mention = new RegExp(`(?<![\\w.])${example.replace(/\W/g, '\\$&')}(?=\\.\\S)`, 'g');
  return (schema) =>
    message
      .split(quoted(example))
      .join(quoted(schema))
      .replace(mention, () => schema);
}

/** Schemas that have the same traits, and so are compiled once. */
export class Kind {
  verdict?: Verdict;
  /** The bare names that it has an object for. */
  readonly has: Set<string>;

  constructor(
    readonly signature: string,
    private readonly traits: Trait[],
  ) {
    this.has = new Set(traits.map(({ kind, name }) => `${kind} ${name}`));
  }

  async judge(session: Session, definition: Definition, example: Example, earlier?: Plan): Promise<Verdict> {
    const unfit = (message: string, rest?: Partial<Unfitting>): Verdict => ({
      ...rest,
      problem: retold(message, example.schema),
      digest: hash('sha1', retold(message, example.schema)('')),
    });
    const schema = quoted(example.schema);
    const lacking = example.own.find((name) => !this.has.has(name));
    if (lacking)
      return unfit(
        `the schema ${schema} has no ${lacking.replace(/^relation/, 'table').split(' ')[0]} "${withoutKind(lacking)}".`,
      );
    const [isUsable, isOnPath] = [...(this.traits.find(({ kind }) => kind === 'schema')?.text ?? '')].map(
      (flag) => flag === 't',
    );
    // PostgreSQL would leave its name out of the views that it writes.
    if (isOnPath) return unfit(`the schema ${schema} is on the search path of aftercommit's role. Take it off.`);
    if (!isUsable) {
      const grant = `GRANT USAGE ON SCHEMA ${schema} TO ${quoted(await currentRole(session))};`;
      return unfit(`the role may not use the schema. Run: ${grant} or what "aftercommit setup --print" gives.`, {
        lacksUsage: true,
      });
    }
    try {
      const compiled = await compileTenant(session, definition, example, earlier);
      const weighs = ({ name, weighs }: Trait): boolean =>
        compiled.names.includes(name) && (weighs === 'always' || (weighs !== null && compiled.listsLabels));
      const basis = hash('sha1', JSON.stringify([compiled.basis, this.traits.filter(weighs)]));
      const fit = fitOf(compiled.plan);
      return { ...compiled, basis, fit, digest: hash('sha1', basis + fit) };
    } catch (error) {
      if (!(error instanceof UsageError) && !sqlState(error)) throw error;
      return unfit(messageOf(error));
    }
  }
}
