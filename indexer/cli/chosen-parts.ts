import type { Generation } from '../state/generations.js';
import { followedParts, partOf } from '../state/parts.js';
import { Failure, UsageError } from '../support/errors.js';
import { didYouMean } from '../support/suggest.js';

/** The part of the tenant that a command was given, or else all that take documents. */
export function chosenParts(generation: Generation, tenant: string | undefined): Generation[] {
  const { index, tenants } = generation;
  if (tenant === undefined) return followedParts(generation);
  if (!tenants) throw new UsageError(`"${index}" has no "schemas". Leave out --tenant.`);
  const [record, part] = [tenants.get(tenant), partOf(generation, tenant)];
  if (!record)
    throw new UsageError(
      `"${index}" has no tenant "${tenant}".${didYouMean(
        tenant,
        tenants.all.map(({ name }) => name),
      )}`,
    );
  if (!part || part.frozen)
    throw new Failure(
      `Index "${index}": tenant "${tenant}" takes no documents: ${record.problem ?? generation.stale ?? 'it is gone.'}`,
    );
  return [part];
}
