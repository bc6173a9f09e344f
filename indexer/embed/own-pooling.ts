import { existsSync } from 'node:fs';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { parse } from 'yaml';
import { POOLINGS, type Pooling } from '../mapping/read/definition.js';
import { ignoredAs } from '../support/bugs.js';
import { isRecord } from '../support/collections.js';
import { Failure } from '../support/errors.js';

/** Gives a file of one model, or nothing if it has no such file. */
type Files = (path: string) => Promise<string | undefined>;

const HUB = 'https://huggingface.co';
const HUB_NAME = /^\w[\w.-]*\/\w[\w.-]*$/;
const HUB_TIMEOUT_MS = 5000;
/** The hub answers so for a model that is private, gated or not there. */
const NOT_TO_BE_HAD = [401, 403, 404];
/** As sentence-transformers names them, in its flags and in its newer `pooling_mode`. */
const MODES: Record<string, Pooling> = {
  mean: 'mean',
  mean_tokens: 'mean',
  // These differ from the mean in length alone, and vectors are normalized.
  mean_sqrt_len_tokens: 'mean',
  cls: 'cls',
  cls_token: 'cls',
  lasttoken: 'last',
};

function inFolder(folder: string): Files {
  return async (path) => (existsSync(join(folder, path)) ? readFile(join(folder, path), 'utf8') : undefined);
}

function onHub(hub: string, model: string): Files {
  const token = process.env.HF_TOKEN ?? process.env.HF_ACCESS_TOKEN;
  return async (path) => {
    const response = await fetch(`${hub}/${model}/resolve/main/${path}`, {
      headers: token ? { authorization: `Bearer ${token}` } : {},
      signal: AbortSignal.timeout(HUB_TIMEOUT_MS),
    });
    const text = await response.text();
    if (response.ok) return text;
    if (NOT_TO_BE_HAD.includes(response.status)) return undefined;
    throw new Failure(`${hub} answered ${response.status}`);
  };
}

async function stated(files: Files): Promise<Pooling | undefined> {
  const text = await files('1_Pooling/config.json');
  if (text === undefined) return undefined;
  const config = JSON.parse(text) as Record<string, unknown>;
  const flags = Object.keys(config).filter((key) => config[key] === true);
  const modes = config.pooling_mode
    ? [config.pooling_mode].flat().map(String)
    : flags.flatMap((key) => /^pooling_mode_(.+)/.exec(key)?.[1] ?? []);
  const [mode = '', second] = modes;
  if (second === undefined && Object.hasOwn(MODES, mode)) return MODES[mode];
  throw new Failure(`it asks for "${modes.join('" and "')}", which is not supported`);
}

/** The models that a conversion to ONNX says it was made from, by its card and by its configuration. */
async function originsOf(files: Files): Promise<string[]> {
  const [card = '', config = '{}'] = await Promise.all([files('README.md'), files('config.json')]);
  const header = /^---\r?\n([^]*?)\n---/.exec(card)?.[1] ?? '';
  const names = [
    [parse(header, { logLevel: 'silent' }) as unknown, 'base_model'] as const,
    [JSON.parse(config) as unknown, '_name_or_path'] as const,
  ].flatMap(([record, key]) => (isRecord(record) ? record[key] : []));
  return names.filter((name): name is string => typeof name === 'string' && HUB_NAME.test(name));
}

/** Finds out how a model's makers pool its tokens. What the hub has said is kept in `notes`, for starts without a network. */
export class OwnPooling {
  constructor(
    private readonly notes: string,
    private readonly hub = HUB,
  ) {}

  /** Gives nothing if the model does not say, and throws if that cannot be found out. */
  async of(model: string): Promise<Pooling | undefined> {
    if (existsSync(model)) return this.statedOrInherited(inFolder(model));
    return this.noted(model, () => this.statedOrInherited(onHub(this.hub, model)));
  }

  private async statedOrInherited(files: Files): Promise<Pooling | undefined> {
    let pooling = await stated(files);
    for (const origin of pooling ? [] : await originsOf(files))
      pooling ??= await this.noted(origin, () => stated(onHub(this.hub, origin)));
    return pooling;
  }

  private async noted(model: string, find: () => Promise<Pooling | undefined>): Promise<Pooling | undefined> {
    const path = join(this.notes, encodeURIComponent(model));
    const note = await readFile(path, 'utf8').catch(() => undefined);
    const known = POOLINGS.find((one) => one === note);
    if (known) return known;
    const found = await find();
    if (found) {
      await mkdir(dirname(path), { recursive: true })
        .then(() => writeFile(path, found))
        .catch(ignoredAs('the hub is asked again at the next start'));
    }
    return found;
  }
}
