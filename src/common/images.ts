/** Such as `docker://debian:12`, which is pulled, as opposed to a file. */
export function isImageUri(image: string): boolean {
  return /^(docker|oras|library|shub|https?):\/\//.test(image);
}
