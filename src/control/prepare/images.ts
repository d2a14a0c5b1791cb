import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Place, Problem } from '../../common/errors.js';
import { isImageUri } from '../../common/images.js';
import type { Command } from '../../plan/types.js';
import type { Layer } from '../../settings/layers.js';

/** `cwd` is the directory of submission. */
export function missingImages(layers: Layer[], commands: Command[], source: string, cwd: string): Problem[] {
  const places = new Map<string | undefined, Place | undefined>();
  for (const { options, line, text } of commands) {
    if (options?.container) places.set(options.container, { source, line, text });
  }
  for (const { given, origins } of layers) places.set(given.container, origins.container);
  return [...places].flatMap(([image, place]) =>
    !image || isImageUri(image) || existsSync(resolve(cwd, image))
      ? []
      : {
          place,
          message: `there is no image ${image}`,
          mend: 'Name a .sif file or a sandbox directory, or start with docker:// to have it pulled.',
        },
  );
}
