"""The check of the balances, once a cycle."""

import numpy as np

from advisor.advice.balances import blocks, instruments
from advisor.advice.balances.evidence import SPANS, History, evidence_of, judged, with_departures
from advisor.advice.balances.findings import Findings, findings_of
from advisor.advice.balances.memory import BalanceMemory, Block, Watch, fingerprint, table_of
from advisor.advice.balances.suspects import hidden_limits, narrowed, suspects_of
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel


def check_balances(
    plant: PlantModel, times: Floats, samples: Floats, memory: BalanceMemory
) -> tuple[Findings, BalanceMemory]:
    """Take in the samples that are new since the last call: `(n,)` epoch seconds and `(n, config.tags)`.

    A faulty reading is NaN, and so is every reading while the plant is stopped.
    """
    if not plant.config.balances:
        return Findings(), BalanceMemory()
    if memory.fingerprint != (present := fingerprint(plant)):
        memory = BalanceMemory(fingerprint=present)
    if len(times):
        samples = np.where(np.abs(samples) < 1e20, samples, np.nan).astype(float)
        memory = _with_samples(plant, np.asarray(times, dtype=float), samples, memory)
    return findings_of(plant.config, memory.watches, _latest_imbalances(plant, memory)), memory


def _with_samples(plant: PlantModel, times: Floats, samples: Floats, memory: BalanceMemory) -> BalanceMemory:
    terms, results = blocks.terms_of(plant, times, samples, memory.results)
    filling = memory.filling or blocks.empty_block(times[0], terms.shape[1])
    done = 0
    while True:
        end = done + blocks.samples_that_fit(times[done:], filling.start, blocks.block_length_s(plant))
        filling, done = blocks.filled(filling, terms[done:end]), end
        if done == len(times):
            return memory.model_copy(update={"filling": filling, "results": results})
        block = blocks.means_of(filling, len(plant.formulas.balances.instruments))
        memory = _with_block(plant, block, samples[done], memory)
        filling = blocks.empty_block(times[done], terms.shape[1])


def _with_block(plant: PlantModel, block: Block, sample: Floats, memory: BalanceMemory) -> BalanceMemory:
    """A stop, or a clock set back, empties the blocks. What is open stays open."""
    has_stopped = all(reading is None for reading in block.readings)
    if has_stopped or (memory.blocks and block.start <= memory.blocks[-1].start):
        watches = {name: it.model_copy(update={"closed_at": None}) for name, it in memory.watches.items()}
        return memory.model_copy(update={"blocks": [], "watches": watches})
    kept = [*memory.blocks[-max(SPANS) :], block]
    table, split = table_of(kept), len(block.readings)
    readings, starts = table[:, :split], np.array([it.start for it in kept])
    noise = instruments.learn_noise(memory.noise, table)
    sizes = instruments.noise_in_means(noise)
    settling = instruments.learn_settling(memory.settling, readings, sizes[:split])
    spacing_s = float(np.median(np.diff(starts))) if len(kept) > 1 else 0.0
    present = readings[-1 - np.isfinite(readings[::-1]).argmax(axis=0), np.arange(split)]
    history = History(
        starts=starts,
        spacing_s=spacing_s,
        readings=readings,
        imbalances=table[:, split:],
        present=present,
        slopes=plant.formulas.balances.slopes(present),
        lags_s=instruments.lags_s(plant, settling, spacing_s),
        dead_times_s=instruments.dead_times_s(plant),
        reading_noise=sizes[:split],
        imbalance_noise=sizes[split:],
    )
    watches = _watched(plant, history, sample, memory.watches)
    return memory.model_copy(
        update={"blocks": kept, "noise": noise, "settling": settling, "watches": watches}
    )


def _watched(plant: PlantModel, history: History, sample: Floats, old: dict[str, Watch]) -> dict[str, Watch]:
    config, start = plant.config, float(history.starts[-1])
    watches = {name: old.get(name) or Watch(departed_at=(start, start)) for name in config.balances}
    evidence = [evidence_of(history, row, watch.closed_at) for row, watch in enumerate(watches.values())]
    for row, (name, balance) in enumerate(config.balances.items()):
        imbalance, noise = float(history.imbalances[-1, row]), float(history.imbalance_noise[row])
        watch = with_departures(watches[name], start, imbalance, noise, balance.tolerance)
        watch, proof = judged(watch, evidence[row], balance.tolerance)
        if proof:
            alike = {other: it for other, each in enumerate(evidence) for it in each if it.span == proof.span}
            errors = narrowed(suspects_of(plant, history, row, alike), watch.errors)
            readings = dict(zip(config.tags, sample.tolist(), strict=True))
            readings.update(zip(plant.formulas.balances.instruments, history.present.tolist(), strict=True))
            hidden = hidden_limits(plant, readings, errors)
            watch = watch.model_copy(update={"errors": errors, "hidden_limits": hidden})
        watches[name] = watch
    return watches


def _latest_imbalances(plant: PlantModel, memory: BalanceMemory) -> list[float | None]:
    if memory.blocks:
        return memory.blocks[-1].imbalances
    if memory.filling:
        return blocks.means_of(memory.filling, len(plant.formulas.balances.instruments)).imbalances
    return [None] * len(plant.config.balances)
