"""The program of a mission's hub."""

import gc

from steering.bus.hub import Hub, HubSettings
from steering.bus.lifeline import LIFELINE, divert_output, read_instructions, tied_to_launcher
from steering.runtime.topics import TOPICS


def main(kind: type[Hub] = Hub) -> None:
    settings = read_instructions(HubSettings)
    with tied_to_launcher(divert_output(), grace=2.0):
        hub = kind(settings, TOPICS)
        gc.freeze()
        hub.serve(LIFELINE)


if __name__ == "__main__":
    main()
