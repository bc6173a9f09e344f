import { canonicalJson, without } from '../../support/collections.js';
import { fieldsByPath } from './dynamic-numbers.js';
import { indexMapping } from './index-mapping.js';
import type { Plan } from './plan.js';
import { splitSettings } from './settings.js';

/** What a user calls each part of a plan. */
const PARTS = {
  table: ({ root, selection }: Plan) => [root.table, root.only, selection.query ? null : selection.table],
  query: ({ selection }: Plan) => selection.query,
  where: ({ selection }: Plan) => selection.where,
  id: ({ id, listedId = [], idTemplate, tenants }: Plan) => [
    [...id, ...listedId].map(({ name, cast }) => [name, cast]),
    idTemplate,
    tenants !== undefined,
  ],
  routing: ({ routing, routingTemplate }: Plan) => [routing, routingTemplate],
  events: ({ events }: Plan) => events,
  settings: ({ settings }: Plan) => splitSettings(settings).fixed,
  mapping: ({ mapping }: Plan) => mapping,
  pipeline: ({ pipeline }: Plan) => pipeline,
  timeZone: ({ timeZone }: Plan) => timeZone,
  transform: ({ transform }: Plan) => transform,
};

export type PlanPart = keyof typeof PARTS;

export function changedParts(before: Plan, now: Plan): PlanPart[] {
  const parts = Object.keys(PARTS) as PlanPart[];
  return parts.filter((part) => canonicalJson([PARTS[part](before)]) !== canonicalJson([PARTS[part](now)]));
}

function fieldsOf({ fields, embeds = [] }: Plan): Map<string, string> {
  return new Map([...fields, ...embeds].map((field) => [field.name, canonicalJson({ ...field, line: undefined })]));
}

/** In words, for a person who reviews a deploy. */
export function planChanges(before: Plan, now: Plan): string[] {
  const [old, fields] = [fieldsOf(before), fieldsOf(now)];
  const verbOf = (name: string): string => (!old.has(name) ? 'adds' : fields.has(name) ? 'changes' : 'removes');
  const names = [...new Set([...fields.keys(), ...old.keys()])].filter((name) => old.get(name) !== fields.get(name));
  return [
    ...names.map((name) => `${verbOf(name)} the field "${name}"`),
    ...changedParts(before, now).map((part) => `changes "${part}"`),
  ];
}

/** How each field is indexed, apart from the fields inside it. */
function waysOfIndexing(plan: Plan): Map<string, string> {
  const mapping = indexMapping(plan, 'elasticsearch');
  const parts = new Map([['', without(mapping, ['_meta', 'dynamic_templates'])], ...fieldsByPath(mapping)]);
  return new Map([...parts].map(([path, part]) => [path, canonicalJson(without(part, ['properties']))]));
}

/** Whether a document that both plans give alike may still have to be indexed anew, as for a new multi-field. */
export function indexesOtherwise(before: Plan, now: Plan): boolean {
  const old = waysOfIndexing(before);
  const mayBeHeld = (path: string): boolean =>
    old.has(path) || !!before.transform || before.fields.some(({ name }) => `${path}.`.startsWith(`${name}.`));
  return [...waysOfIndexing(now)].some(([path, way]) => mayBeHeld(path) && old.get(path) !== way);
}
