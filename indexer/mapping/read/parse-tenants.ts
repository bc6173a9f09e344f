import { isRecord } from '../../support/collections.js';
import { MappingError, TENANT, TENANT_FIELD, type Definition } from './definition.js';

interface Template {
  texts: string[];
  columns: string[];
}

/** The tenant is the same for all rows of a statement, so it becomes a part of the texts. */
function folded({ texts: [first = '', ...after], columns }: Template): Template {
  const template: Template = { texts: [first], columns: [] };
  for (const [at, column] of columns.entries()) {
    const isTenant = column === TENANT_FIELD;
    if (!isTenant) template.columns.push(column);
    template.texts.push(`${isTenant ? `${template.texts.pop()}${TENANT}` : ''}${after[at]}`);
  }
  return template;
}

/** Checks what `schemas` asks of the other keys, and gives `{tenant}` its meaning in them. */
export function withTenants(definition: Definition, schemas: NonNullable<Definition['schemas']>): Definition {
  const { file, fields, embeds = [], id, idTemplate, routing, mapping } = definition;
  const fail = (line: number, problem: string): never => {
    throw new MappingError(file, line, problem);
  };
  if (schemas.value.length === 0) fail(schemas.line, '"schemas" is empty. Give a name or a glob, such as tenant_*.');
  if (schemas.value.includes('public'))
    fail(schemas.line, '"public" holds what all tenants share, and cannot be one. Give it a mapping of its own.');
  const taken = [...fields, ...embeds].find(({ name }) => name.split('.')[0] === TENANT_FIELD);
  if (taken) fail(taken.line, `the field "tenant" holds the schema's name. Give yours another: "new_name: tenant".`);
  if (isRecord(mapping?.properties) && TENANT_FIELD in mapping.properties)
    fail(schemas.line, 'the aliases need the field "tenant" as it is. Remove it from "mapping".');

  const result = { ...definition, schemas };
  if (id && idTemplate) {
    const { texts, columns } = folded({ texts: idTemplate, columns: id.value });
    if (texts.join('').split(TENANT).length !== 2 || columns.length === 0)
      fail(id.line, 'with "schemas", an id template holds {tenant} once, and a column. For example, "{tenant}_{id}".');
    Object.assign(result, { id: { ...id, value: columns }, idTemplate: texts });
  }
  const byTenant = routing?.value === TENANT_FIELD && {
    ...routing,
    value: { texts: ['', ''], columns: [TENANT_FIELD] },
  };
  const template = byTenant || definition.routingTemplate;
  if (template)
    Object.assign(result, { routing: undefined, routingTemplate: { ...template, value: folded(template.value) } });
  return result;
}
