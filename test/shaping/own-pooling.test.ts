import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { OwnPooling } from '../../indexer/embed/own-pooling.js';
import { Poolings } from '../../indexer/embed/poolings.js';
import { keyOf } from '../../indexer/embed/vector-cache.js';
import { scratchFolder } from '../support/checkout.js';

const flags = (on) =>
  JSON.stringify({ pooling_mode_mean_tokens: false, [`pooling_mode_${on}`]: true, include_prompt: true });
const FILES = {
  'makers/cls/1_Pooling/config.json': flags('cls_token'),
  'makers/mean/1_Pooling/config.json': flags('mean_tokens'),
  'makers/last/1_Pooling/config.json': '{ "pooling_mode": "lasttoken" }',
  'makers/max/1_Pooling/config.json': flags('max_tokens'),
  'onnx/by-card/README.md': '---\nbase_model:\n- makers/cls\n---\n# A model',
  'onnx/by-config/config.json': '{ "_name_or_path": "makers/last" }',
  'onnx/silent/config.json': '{ "_name_or_path": "/tmp/model" }',
};

test("a model's pooling is its own or its origin's, and is known later without the hub", async () => {
  let isAway = false;
  const hub = createServer(({ url }, response) => {
    const file = FILES[url.slice(1).replace('/resolve/main', '')];
    response.writeHead(isAway ? 503 : file ? 200 : 404).end(file);
  });
  await once(hub.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => hub.close().closeAllConnections());
  const own = new OwnPooling(scratchFolder(), `http://127.0.0.1:${hub.address().port}`);
  const folder = scratchFolder();
  writeFileSync(join(folder, 'config.json'), FILES['onnx/by-config/config.json']);
  const all = () =>
    Promise.all(['makers/mean', 'makers/cls', 'onnx/by-card', 'onnx/by-config', folder].map((model) => own.of(model)));

  expect(await all()).toEqual(['mean', 'cls', 'cls', 'last', 'last']);
  expect(await own.of('onnx/silent')).toBeUndefined();
  await expect(own.of('makers/max')).rejects.toThrow('"max_tokens", which is not supported');
  isAway = true;
  expect(await all()).toEqual(['mean', 'cls', 'cls', 'last', 'last']);
  await expect(own.of('onnx/silent')).rejects.toThrow('503');
});

test('a plan gets any pooling but the mean, and keeps its earlier one where none can be found', async () => {
  const [cls, mean, max] = ['cls_token', 'mean_tokens', 'max_tokens'].map((mode) => {
    const folder = scratchFolder();
    mkdirSync(join(folder, '1_Pooling'));
    writeFileSync(join(folder, '1_Pooling/config.json'), flags(mode));
    return folder;
  });
  const plan = (model, pooling) => ({ embeds: [{ name: 'meaning', model, pooling }] });
  const poolings = new Poolings({ modelCache: scratchFolder() });

  expect(await poolings.complete(plan(cls), [plan(cls)])).toEqual(plan(cls, 'cls'));
  expect(await poolings.complete(plan(cls, 'mean'), [])).toEqual(plan(cls));
  expect(await poolings.complete(plan(mean), [])).toEqual(plan(mean));
  expect(await poolings.complete(plan(max), [plan(max, 'last')])).toEqual(plan(max, 'last'));
  expect((await poolings.complete(plan(max), [])).problem).toContain('Set "pooling"');
  expect(await new Poolings({ url: 'http://provider' }).complete(plan(cls), [])).toEqual(plan(cls));
});

test('the cache keeps its keys for the mean, and has others for other poolings', () => {
  const stored = createHash('sha256').update('["m",null,"text"]').digest('hex');
  const keys = [undefined, 'mean', 'cls', 'last'].map((pooling) => keyOf({ model: 'm', pooling }, 'text'));
  expect(keys.slice(0, 2)).toEqual([stored, stored]);
  expect(new Set(keys).size).toBe(3);
});
