# Built by `npm run package:conda`, which first lays the product out in build/conda/files.
package:
  name: slurmrunner
  version: ${{ env.get("SLURMRUNNER_VERSION") }}

source:
  path: ../build/conda/files
  use_gitignore: false

build:
  noarch: generic
  # The observer is there for each kind of machine, and is to stay as it was built.
  dynamic_linking:
    binary_relocation: false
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
