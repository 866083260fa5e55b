"""Waiting for a trigger, or sending one."""

from typing import Literal, Self

from pydantic import Field, model_validator

from sparkling_sequences import Block, LoopCounters, Module, ModulePlugin, Setup, TriggerEvent

_CHANNELS = {"wait": ("physio1", "physio2"), "send": ("ext1", "osc0", "osc1")}


class Trigger(ModulePlugin):
    """Waits for a trigger or sends one, at the start of the scan, of each repetition or of each TR.

    A trigger for each repetition has its time in every TR, so that the TR stays the same. One that is sent marks
    data, and is left out of dummy scans. Each part of a split sequence starts as a scan does.
    """

    name = "trigger"
    rank = 10
    action: Literal["wait", "send"] = Field("wait", description="Wait for a signal, or send one.")
    every: Literal["scan", "repetition", "tr"] = Field("scan", description="How often.")
    channel: Literal["physio1", "physio2", "ext1", "osc0", "osc1"] | None = Field(
        None, description="Default: physio1 to wait, ext1 to send."
    )
    duration_ms: float = Field(0.1, gt=0, le=10_000, description="Of the event. It is rounded up to the raster.")
    delay_ms: float = Field(0, ge=0, le=10_000, description="A pause after it, such as to reach diastole.")

    @model_validator(mode="after")
    def _channel_suits_action(self) -> Self:
        if self.channel not in (None, *(fitting := _CHANNELS[self.action])):
            raise ValueError(f'has channel = "{self.channel}", which cannot {self.action}. Use {" or ".join(fitting)}.')
        return self

    def plan(self, setup: Setup) -> Module:
        channel = self.channel or ("physio1" if self.action == "wait" else "ext1")
        event = TriggerEvent(channel, max(setup.steps(self.duration_ms), 1))
        steps = event.steps + setup.steps(self.delay_ms)
        fired, idle = [Block(steps, trigger=event)], [Block(steps)]
        action = "waits for" if self.action == "wait" else "sends on"
        note = f"{action} {channel}, each {self.every.replace('tr', 'TR')}"
        if self.every == "scan":
            return Module(self.name, fired, every="file", note=note)

        def play(loop: LoopCounters) -> list[Block]:
            if self.every == "repetition":
                return fired if loop.place == 0 and not loop.dummy else idle
            return idle if loop.dummy and self.action == "send" else fired

        return Module(self.name, fired, play, every="tr", note=note)
