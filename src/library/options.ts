import { type Layer, readLayer } from '../settings/layers.js';
import type { StorageClass } from '../settings/storage.js';
import type { Given } from '../settings/table.js';

/** A value may also be written as in a config file: `timeout: '10m'`, `module: 'bwa samtools'`. */
type Loose<T> = T extends boolean
  ? boolean
  : string extends T
    ? string | number
    : T extends string
      ? T
      : T | string;

/** The settings, by their names. */
export type Options = {
  [
    K in Exclude<
      keyof Given,
      'storage' | 'variables' | 'retry_mem' | 'retry_walltime' | 'submit' | 'wait' | 'json' | 'graph' | 'yes'
    >
  ]?: Loose<NonNullable<Given[K]>>;
} & {
  variables?: Record<string, string | number>;
  retry_mem?: string | string[];
  retry_walltime?: string | string[];
  storage?: Record<
    string,
    Pick<StorageClass, 'path' | 'location'> & { method?: 'copy' | 'rsync'; get?: string; put?: string }
  >;
};

export type { Controls } from '../control/session.js';

export function toLayer(options: object, owner = 'options'): Layer {
  return readLayer(Object.entries(options), (name) => ({ source: `${owner}.${name}` }));
}
