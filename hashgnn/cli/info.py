"""`hashgnn info`: report package versions, devices and back ends."""

from hashgnn.cli import console


def info() -> None:
    """Print versions, devices, and the back ends that can run on each."""
    from hashgnn.ops import status

    console.print_table(["package", "version"], list(status.versions().items()), left=(0, 1))
    for device, description in status.devices().items():
        print(f"\nDevice {device}: {description}")
        console.print_table(
            ["back end", "state"], list(status.backends(device).items()), left=(0, 1)
        )
