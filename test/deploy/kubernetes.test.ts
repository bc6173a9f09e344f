import { expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { read } from './checkout.js';

const manifests = (name) => parseAllDocuments(read(`deploy/kubernetes/${name}.yaml`)).map((entry) => entry.toJS());
const secret = manifests('settings').find(({ kind }) => kind === 'Secret');

test.each(['sidecar', 'leader', 'workers'])('%s runs this version, on secret files that are mounted', (name) => {
  const pod = manifests(name).find(({ kind }) => kind === 'Deployment').spec.template.spec;
  const container = pod.containers.find(({ image }) => image.startsWith('aftercommit:'));
  const volume = pod.volumes.find((candidate) => candidate.secret?.secretName === secret.metadata.name);
  const { mountPath } = container.volumeMounts.find((mount) => mount.name === volume.name);
  const mounted = Object.keys(secret.stringData).map((key) => `${mountPath}/${key}`);
  const wanted = container.env.filter((variable) => variable.name.endsWith('_FILE')).map(({ value }) => value);

  expect(container.image).toBe(`aftercommit:${JSON.parse(read('package.json')).version}`);
  expect(wanted).not.toEqual([]);
  expect(mounted).toEqual(expect.arrayContaining(wanted));
});
