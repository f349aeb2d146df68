"""Logs simulated runs with MLflow itself, which has an environment of its own."""

import math
import random
import sys

import mlflow

mlflow.set_tracking_uri(sys.argv[1])
rng = random.Random(0)
for name in ("first", "second", "deleted"):
    with mlflow.start_run(run_name=name) as run:
        model = mlflow.initialize_logged_model("net", source_run_id=run.info.run_id)
        mlflow.log_text("class,f1\ncat,0.9\n", "metrics.csv")
        for step in range(100):
            loss = 1 + math.exp(-step / 5) + rng.gauss(0, 0.002)
            metrics = {"loss": 1 / (step + 1), "val_loss": loss, "lr": 0.1 if step < 10 else 0.01}
            mlflow.log_metrics(metrics, step, model_id=model.model_id)
mlflow.delete_run(run.info.run_id)
