import pLimit from 'p-limit';
import type { RebuildParts } from '../load/parts.js';
import type { Generation } from '../state/generations.js';
import type { Tenant } from '../state/stored.js';
import { troubleOf, type Tenants } from '../state/tenants.js';
import { fieldsOf, log } from '../support/log.js';
import type { Census } from '../catalog/tenants/census.js';
import type { IndexView } from '../load/index-view.js';

/** What a keeper knows as of the last pass, and its way back to the passes. */
export interface Keeping {
  generation(): Generation;
  census(): Census;
  mayWrite(): boolean;
  view(): IndexView;
  /** Resolves after a pass that began after the call, and has looked at these tenants. */
  reconcile(tenants: string[]): Promise<void>;
  onChange(): void;
}

/** The one way in which a tenant's record changes: in turn, stored first, and then made known to the log's side. */
export class Register {
  private readonly inTurn = pLimit(1);

  constructor(
    private readonly parts: RebuildParts,
    private readonly generation: Generation,
    readonly tenants: Tenants,
    private readonly onChange: () => void,
  ) {}

  /** `next` is given each record as it is when its turn has come, and gives it back or nothing to leave it. */
  change(names: string[], next: (tenant: Tenant | undefined, name: string) => Tenant | undefined): Promise<void> {
    return this.inTurn(async () => {
      const changes = names.flatMap((name) => {
        const before = this.tenants.get(name);
        const now = next(before, name);
        return now && now !== before ? [{ before, now }] : [];
      });
      if (changes.length === 0) return;
      await this.tenants.save(
        this.parts.control,
        changes.map(({ now }) => now),
      );
      const moved = changes.filter(
        ({ before, now }) => before?.state !== now.state || before.found.storage !== now.found.storage,
      );
      if (moved.length > 0)
        this.parts.following.refollow(
          this.generation.id,
          moved.map(({ now }) => now.name),
        );
      for (const { before, now } of changes) this.tell(before, now);
      this.onChange();
    });
  }

  forget(name: string): Promise<void> {
    return this.inTurn(async () => {
      await this.tenants.forget(this.parts.control, name);
      this.onChange();
    });
  }

  private tell(before: Tenant | undefined, now: Tenant): void {
    const [was, trouble] = [before && troubleOf(before), troubleOf(now)];
    if (!trouble || (trouble.problem === was?.problem && trouble.state === was.state)) return;
    const message = `Index "${this.generation.index}": tenant "${now.name}" is ${trouble.state}: ${trouble.problem}`;
    log[trouble.state === 'broken' ? 'error' : 'info'](fieldsOf(this.generation), message);
  }
}
