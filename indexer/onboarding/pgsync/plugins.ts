/** A module with one step for each plugin, in PGSync's order. As it stands, it changes no document. */
export function pluginsModule(plugins: string[]): string {
  const steps = plugins.map(
    (name) => `  {
    name: ${JSON.stringify(name)},
    // Port the body of this plugin's transform(self, doc, **kwargs). kwargs["_id"] is id, and kwargs["_index"] is index.
    // Return the document, or null to leave it out of the index.
    transform(document, { id, index }) {
      return document;
    },
  },`,
  );
  return `// A starting point for PGSync's plugins, whose Python cannot be carried over.
// Fill in each, and remove the "#" before "transform:" in the mapping. "aftercommit preview" shows the result.
const plugins = [
${steps.join('\n')}
];

/** @type {import("aftercommit").Transform} */
export default async (document, context) => {
  let result = document;
  for (const plugin of plugins) {
    if (result) result = await plugin.transform(result, context);
  }
  return result;
};
`;
}
