"""Write the tutorials' CSV files into the current folder. All the data is made up."""

import csv
from collections.abc import Iterable, Sequence

import numpy as np

rng = np.random.default_rng(0)


def write(name: str, header: str, rows: Iterable[Sequence[object]]) -> None:
    with open(name, "w", newline="") as file:
        csv.writer(file).writerows([header.split(","), *rows])


def bank(count: int = 3000) -> None:
    """Customers pay merchants and each other. Mules collect from customers and pass money on."""
    roles = np.array(["customer", "merchant", "mule"])
    role = rng.choice(3, count, p=[0.8, 0.12, 0.08])
    ids = np.array([f"A{i:04}" for i in range(count)])
    pays = np.array([[0.40, 0.55, 0.05], [0.50, 0.45, 0.05], [0.25, 0.35, 0.40]])  # By role.
    transfers = [
        (ids[sender], rng.choice(ids[role == rng.choice(3, p=pays[role[sender]])]))
        for sender in rng.integers(count, size=6 * count)
    ]
    write("transfers.csv", "sender,receiver", (pair for pair in transfers if pair[0] != pair[1]))

    age = rng.lognormal(np.array([6.5, 6.8, 5.9])[role], 0.9).round()
    balance = rng.lognormal(np.array([7.0, 7.8, 7.0])[role], 1.3).round(2)
    country = rng.choice(["DE", "FR", "NL", "PL"], count)
    accounts = zip(ids, age.astype(int), balance, country, strict=True)
    write("accounts.csv", "account,age_days,balance,country", accounts)

    known = rng.random(count) < 0.3
    write("known.csv", "account,role", zip(ids[known], roles[role[known]], strict=True))


def shop(customers: int = 1500, per_aisle: int = 50) -> None:
    """Each customer favours two aisles, and often buys the next product of a series."""
    aisles = ["baking", "camping", "cycling", "garden", "music", "painting", "pets", "running"]
    popularity = 1 / np.arange(3, per_aisle + 3)
    rows = []
    for customer in range(customers):
        liked = rng.choice(aisles, 2, replace=False)
        bought: set[str] = set()
        aisle, number = liked[0], 0
        for day in np.sort(rng.choice(365, rng.integers(5, 20), replace=False)):
            if bought and rng.random() < 0.3:
                number = (number + 1) % per_aisle
            else:
                aisle = rng.choice(liked if rng.random() < 0.85 else aisles)
                number = rng.choice(per_aisle, p=popularity / popularity.sum())
            if (product := f"{aisle}-{number:02}") not in bought:
                bought.add(product)
                rows.append((str(np.datetime64("2025-01-01") + day), f"C{customer:04}", product))
    numbered = ((order, *row) for order, row in enumerate(sorted(rows), start=1))
    write("purchases.csv", "order_id,date,customer,product", numbered)


if __name__ == "__main__":
    bank()
    shop()
