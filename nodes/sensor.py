"""Runs simulated instruments: on each tick it moves them, samples the truth and reports."""

from steering.runtime.agent import Agent
from steering.runtime.node import Node


def main(node: Node) -> None:
    node.echo = False  # its own readings would wake it just as the inverse node starts on them
    reported = {m.key: m.body.seq for m in node.fetch("readings") if m.body.simulated}
    agents = {
        instrument.name: Agent(node, instrument, reported.get(instrument.name, -1))
        for instrument in node.mission.instruments
        if instrument.name in node.role.instruments
    }
    for message in node:
        for agent in [agents[message.key]] if message.key in agents else agents.values():
            agent.handle(message)
