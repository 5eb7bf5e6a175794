"""`hashgnn run`: run the experiment in a YAML config, and write its results."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hashgnn.cli import console
from hashgnn.cli.options import Device, choose_device
from hashgnn.core.errors import InputError

_ALWAYS = "auc", "mrr", "macro-f1", "recall@", "ndcg@"


def run(
    path: Annotated[
        Path, Argument(metavar="CONFIG", help="A YAML file, such as configs/cora.yaml.")
    ],
    root: Annotated[Path, Option(envvar="HASHGNN_DATA", help="The folder of the data.")] = Path(
        "data"
    ),
    output: Annotated[Path, Option("-o", "--output", help="Where results go.")] = Path("results"),
    device: Device = "auto",
) -> None:
    """Run an experiment: each method over several seeds, with grid search on validation data."""
    from hashgnn.ops.status import devices, versions
    from hashgnn.storage.atomic import check_writable, replacing
    from hashgnn.tasks.config import read_config
    from hashgnn.tasks.experiment import Entry, run_experiment
    from hashgnn.tasks.from_config import make_task
    from hashgnn.tasks.plots import plot_results

    config, chosen = read_config(path), choose_device(device)
    task = make_task(config, path.parent, root, chosen)
    output.mkdir(parents=True, exist_ok=True)
    written = [output / f"{path.stem}.json"]
    check_writable(written[0])
    listed = {name for entry in config.methods for name in (entry.name.lower(), entry.label)}
    baselines = [Entry(name) for name in getattr(task, "baselines", ()) if name not in listed]
    report = run_experiment(task, [*config.methods, *baselines], config.seeds)
    report |= {"data": config.data, "versions": versions(), "device": str(chosen)}
    report["hardware"] = {str(name): text for name, text in devices().items()}
    with replacing(written[0]) as scratch:
        scratch.write_text(json.dumps(report, indent=2))

    print(
        f"Protocol: {task.protocol}. Mean and standard deviation over {len(config.seeds)} seed(s)."
    )
    first = next(iter(report["results"].values()))["mean"]
    shown = {task.metric, *(key for key in first if key.startswith(_ALWAYS))}
    shown |= {"ap"} if config.task == "nodes" else set()
    console.print_results(
        {
            name: {
                key: f"{row['mean'][key]:.4f} ± {row['std'][key]:.4f}"
                for key in sorted(shown, key=lambda key: (key != task.metric, key))
                if key in row["mean"]
            }
            | {"seconds": f"{row['mean']['seconds']:.2f}"}
            for name, row in report["results"].items()
        }
    )
    try:
        plot_results(report, path.stem, output / f"{path.stem}.png")
        written.append(output / f"{path.stem}.png")
    except InputError as error:
        console.warn(error)
    console.note(f"Wrote {' and '.join(map(str, written))}.")
