import { createRequire } from 'node:module';

/** For large CommonJS packages, which take up to twice as long through `import`: Node parses them once more for their names. */
export const requirePackage = createRequire(import.meta.url);
