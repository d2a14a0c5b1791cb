# Built by `npm run package:conda`, which first lays the product out in build/conda/files.
package:
  name: slurmrunner
  version: ${{ env.get("SLURMRUNNER_VERSION") }}

source:
  path: ../build/conda/files
  use_gitignore: false

build:
  noarch: generic
  script:
    - cp -a bin lib share "$PREFIX"

requirements:
  run:
    - __linux
    - nodejs >=20

tests:
  - script:
      - echo 'echo it works' | slurmrunner - --local

about:
  summary: Run a file of shell commands on a cluster, with a log and a result for every command
  license: MIT
  license_file: lib/slurmrunner/LICENSE
