"""train.py RATE BATCH_SIZE SEED: trains a pretend model, and saves it in models/."""

import json
import os
import sys
import time

from net import layers

rate, size, seed = float(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
with open("config.json") as file:
    config = json.load(file)
time.sleep(float(os.environ.get("PAUSE", 0.2)))

# A high rate diverges, and one seed lacks its data at the largest size.
if rate > 0.2:
    sys.exit(f"RuntimeError: loss is NaN at step {7 * seed + size}")
if size == 512 and seed == 4:
    sys.exit(f"FileNotFoundError: shard_{1 / rate:g}.bin")

for epoch in range(1, config["epochs"] + 1):
    loss = layers.loss(epoch, rate, size, seed)
    print(f"epoch {epoch} loss={loss:.3f} accuracy={1 - loss / 2:.3f}")

os.makedirs("models", exist_ok=True)
with open(f"models/{rate}-{size}-{seed}.json", "w") as file:
    json.dump({"loss": loss}, file)
