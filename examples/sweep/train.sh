# train.sh RATE BATCH_SIZE SEED: pretends to train. A high rate diverges, and one seed lacks its data at the largest size.
sleep "${PAUSE:-0.2}"
awk -v rate="$1" -v size="$2" -v seed="$3" 'BEGIN {
  if (rate > 0.2) {
    print "RuntimeError: loss is NaN at step", 7 * seed + size
    exit 1
  }
  if (size == 512 && seed == 4) {
    print "FileNotFoundError: shard_" (1 / rate) ".bin"
    exit 1
  }
  for (epoch = 1; epoch <= 3; epoch++) {
    loss = 0.6 / epoch + (log(rate / 0.02)) ^ 2 / 40 + size / 4000 + (seed * 37 % 11) / 400
    printf "epoch %d loss=%.3f accuracy=%.3f\n", epoch, loss, 1 - loss / 2
  }
}'
