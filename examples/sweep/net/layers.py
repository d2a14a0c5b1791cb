"""Stands in for a network. Its loss falls with each epoch, and is lowest near one learning rate."""

import math

BEST_RATE = 0.02


def loss(epoch, rate, size, seed):
    noise = seed * 37 % 11 / 400
    return 0.6 / epoch + math.log(rate / BEST_RATE) ** 2 / 40 + size / 4000 + noise
