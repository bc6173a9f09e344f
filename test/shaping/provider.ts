import { onTestFinished } from 'vitest';
import { StandInProvider } from '../../scripts/product/provider.js';

export { KEY, vectorOf } from '../../scripts/product/provider.js';

export async function startProvider() {
  const provider = await StandInProvider.start();
  onTestFinished(() => provider.close());
  return provider;
}
