import { expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { read } from '../support/checkout.js';

const manifests = (name) => parseAllDocuments(read(`deploy/kubernetes/${name}.yaml`)).map((entry) => entry.toJS());
const podOf = (name) => manifests(name).find(({ kind }) => kind === 'Deployment').spec.template.spec;
const secret = manifests('settings').find(({ kind }) => kind === 'Secret');

test.each(['sidecar', 'leader', 'workers'])('%s runs this version, on secret files that are mounted', (name) => {
  const pod = podOf(name);
  const container = [...pod.containers, ...(pod.initContainers ?? [])].find(({ image }) =>
    image.startsWith('aftercommit:'),
  );
  const volume = pod.volumes.find((candidate) => candidate.secret?.secretName === secret.metadata.name);
  const { mountPath } = container.volumeMounts.find((mount) => mount.name === volume.name);
  const mounted = Object.keys(secret.stringData).map((key) => `${mountPath}/${key}`);
  const wanted = container.env.filter((variable) => variable.name.endsWith('_FILE')).map(({ value }) => value);

  expect(container.image).toBe(`aftercommit:${JSON.parse(read('package.json')).version}`);
  expect(wanted).not.toEqual([]);
  expect(mounted).toEqual(expect.arrayContaining(wanted));
});

test("nothing of the sidecar's can hold back the application's pod", () => {
  const { initContainers, volumes } = podOf('sidecar');
  const [sidecar] = initContainers;
  expect(sidecar).toMatchObject({ restartPolicy: 'Always', args: ['run', '--patient'] });
  expect(Object.keys(sidecar).filter((key) => key.endsWith('Probe'))).toEqual([]);
  const sources = [...sidecar.envFrom, ...volumes.filter(({ emptyDir }) => !emptyDir)].map(
    (one) => one.configMapRef ?? one.configMap ?? one.secret,
  );
  expect(sources.filter(({ optional }) => !optional)).toEqual([]);
});

test('the Service keeps its pods while an index loads', () => {
  expect(podOf('leader').containers[0].readinessProbe.httpGet.path).toBe('/healthz');
});
