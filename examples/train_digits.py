"""Trains a small network on handwritten digits, and writes its log to digits_training.csv.

The data are the 1,797 images that come with scikit-learn: the UCI set "Optical Recognition of
Handwritten Digits", by E. Alpaydin and C. Kaynak. The network itself needs only numpy.
"""

from pathlib import Path

import numpy as np
from sklearn.datasets import load_digits

EPOCHS, HIDDEN, BATCH = 1000, 32, 32
LEARNING_RATE, WEIGHT_DECAY = 0.1, 1e-3


def forward(parameters, images):
    """The hidden activations, and the probability of each digit."""
    w1, b1, w2, b2 = parameters
    hidden = np.maximum(images @ w1 + b1, 0)
    logits = hidden @ w2 + b2
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return hidden, odds / odds.sum(axis=1, keepdims=True)


def cross_entropy(parameters, images, labels):
    _, probabilities = forward(parameters, images)
    return -np.log(probabilities[np.arange(len(labels)), labels]).mean()


def descend(parameters, images, labels):
    """One step of stochastic gradient descent, in place."""
    hidden, probabilities = forward(parameters, images)
    error = (probabilities - np.eye(10)[labels]) / len(labels)
    hidden_error = error @ parameters[2].T * (hidden > 0)
    gradients = images.T @ hidden_error, hidden_error.sum(0), hidden.T @ error, error.sum(0)
    for parameter, gradient in zip(parameters, gradients, strict=True):
        parameter -= LEARNING_RATE * (gradient + WEIGHT_DECAY * parameter)


def train():
    """Yields the epoch, the training loss and the validation loss."""
    rng = np.random.default_rng(0)
    pixels, labels = load_digits(return_X_y=True)
    images = pixels / 16
    validation, training = np.split(rng.permutation(len(labels)), [len(labels) // 4])
    parameters = [
        rng.normal(0, np.sqrt(2 / 64), (64, HIDDEN)),
        np.zeros(HIDDEN),
        rng.normal(0, np.sqrt(2 / HIDDEN), (HIDDEN, 10)),
        np.zeros(10),
    ]
    for epoch in range(1, EPOCHS + 1):
        for batch in np.array_split(rng.permutation(training), len(training) // BATCH):
            descend(parameters, images[batch], labels[batch])
        loss = cross_entropy(parameters, images[training], labels[training])
        val_loss = cross_entropy(parameters, images[validation], labels[validation])
        yield epoch, loss, val_loss


if __name__ == "__main__":
    rows = [f"{epoch},{loss:.6f},{val_loss:.6f}\n" for epoch, loss, val_loss in train()]
    log = Path(__file__).with_name("digits_training.csv")
    log.write_text("epoch,loss,val_loss\n" + "".join(rows), newline="\n")
