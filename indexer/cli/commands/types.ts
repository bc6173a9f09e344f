import { readDefinitions } from '../../mapping/read/read-definitions.js';
import { documentTypes } from '../../mapping/types/document-types.js';
import { compileMappings, plansOf, requireExample } from '../../service/compile-mappings.js';
import type { Action } from '../invocation.js';
import { chosen, printRaw } from '../output.js';

export const action: Action = async (invocation) => {
  const { settings, args } = invocation;
  const definitions = chosen(readDefinitions(settings.mappings), ({ index }) => index, args);
  const session = await invocation.session();
  const compiled = await compileMappings(session, settings.name, definitions);
  plansOf(compiled);
  printRaw(
    await documentTypes(
      session,
      compiled.map((one) => requireExample(one)),
    ),
  );
  return 0;
};
