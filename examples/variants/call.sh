# call.sh REFERENCE CHROMOSOME BAM: prints the variants.
set -o pipefail
bcftools mpileup --no-version -f "$1" -r "$2" "$3" | bcftools call --no-version -mv
