"""python two_processes.py FRAMEWORK FOLDER: trains on two CPUs. Each process notes what it saw."""

import os
import sys
from pathlib import Path

import torch

from stablewatch.monitor import callbacks

INPUTS = torch.randn(640, 1, generator=torch.Generator().manual_seed(0))
TARGETS = 2 * INPUTS + torch.randn(640, 1, generator=torch.Generator().manual_seed(1))


def note(text):
    with Path(sys.argv[2], f"rank-{torch.distributed.get_rank()}").open("a") as file:
        print(text, file=file)


def with_lightning():
    import lightning

    class Model(lightning.LightningModule):
        def __init__(self):
            super().__init__()
            self.line = torch.nn.Linear(1, 1)

        def training_step(self, batch, _):
            loss = torch.nn.functional.mse_loss(self.line(batch[0]), batch[1])
            self.log("loss", loss)
            return loss

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), lr=0.05)

        def on_train_end(self):
            note(f"stopped at {self.global_step}")

    plateau = callbacks.LightningPlateau(
        "loss", 30, 100, drift=True, on_event=lambda e: note(e.type)
    )
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = lightning.Trainer(
        accelerator="cpu",
        devices=2,
        strategy="ddp",
        max_steps=2000,
        max_epochs=-1,
        callbacks=[plateau],
        **quiet,
    )
    trainer.fit(
        Model(),
        torch.utils.data.DataLoader(
            torch.utils.data.TensorDataset(INPUTS, TARGETS), 100, shuffle=True
        ),
    )


def with_hugging_face():
    import transformers

    class Model(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.line = torch.nn.Linear(1, 1)

        def forward(self, x, labels):
            return {"loss": torch.nn.functional.mse_loss(self.line(x), labels)}

    arguments = transformers.TrainingArguments(
        sys.argv[2],
        max_steps=2000,
        per_device_train_batch_size=64,
        optim="sgd",
        learning_rate=0.05,
        logging_steps=5,
        save_strategy="no",
        report_to=[],
        use_cpu=True,
        ddp_backend="gloo",
        disable_tqdm=True,
    )
    plateau = callbacks.HuggingFacePlateau(
        "loss", 30, 100, drift=True, on_event=lambda e: note(e.type)
    )
    data = [{"x": x, "labels": y} for x, y in zip(INPUTS, TARGETS, strict=True)]
    trainer = transformers.Trainer(Model(), arguments, train_dataset=data, callbacks=[plateau])
    note(f"stopped at {trainer.train().global_step}")


if __name__ == "__main__":
    os.environ["HF_HUB_OFFLINE"] = "1"
    {"lightning": with_lightning, "huggingface": with_hugging_face}[sys.argv[1]]()
