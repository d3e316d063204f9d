"""Choosing every setting of a waveform inversion that is still open.

The choices rest on the start, the survey, and a sample of a few gathers that every rank holds. Numbers
come from the data alone, and modelled waves decide only between alternatives. So the same inputs lead to
the same choices on any number of ranks, unless the highest frequencies need more memory than those have.
"""

import numpy as np

from parhelm.core.arrays import RealArray
from parhelm.core.data import Data, frequencies_text
from parhelm.core.errors import TooLarge
from parhelm.core.wavelets import Wavelet
from parhelm.inversion.auto import band
from parhelm.inversion.auto.choices import Choices, rounded
from parhelm.inversion.auto.gathers import Gathers, gather_column
from parhelm.inversion.auto.probe import Probe, probe
from parhelm.inversion.auto.setting import Setting
from parhelm.inversion.auto.updates import STAGES, choose_unknowns, choose_updates
from parhelm.inversion.methods.optimization import Optimization
from parhelm.inversion.misfits.fitting import Fitting, fitting_plan, observed_data
from parhelm.inversion.misfits.recorded import fitted_components
from parhelm.modelling.plan import Modelling, Plan, Workload
from parhelm.runtime.progress import silence

SKIPPING = 0.01
"""A start that skips a cycle in more than this part of the traces gets restarts."""
MUCH_SKIPPING = 0.05
"""In more than this part, it needs many, and the weak low frequencies too."""
FEW_RESTARTS, RESTARTS = 3, 10
WILD_SHARE = 0.003
FEWEST_SHOTS = 8
"""Of fewer shots than this, none is withheld."""
MOST_JUDGED = 20_000_000
"""Every rank holds all the values to report on withheld shots, so larger data go without."""
FEWEST_TRACES = 8
"""A shot needs this many traces for a wavelet of its own."""

UNEVEN = "misfit", "offset_power", "patience", "restarts", *STAGES[2:]
NOT_FOR_WRI = *UNEVEN, "total_variation", "penalise_change", "layering", "water_level"
NOT_FOR_ENCODING = *UNEVEN, "min_offset", "max_offset", "withhold"


def bar_unsuitable(choices: Choices) -> None:
    """Leave alone the options that do not work with a given optimizer, or with encoded sources."""
    if choices.value("optimizer") == "wri":
        choices.bar(*NOT_FOR_WRI, "parameters")
    if choices.value("encoded_sources"):
        choices.bar(*NOT_FOR_ENCODING)


class Chooser:
    """Chooses from a `sample` of the data, which holds all their frequencies. Collective.

    If it `is_trial`, it is of records, at the `band.trial_frequencies`. Without `may_model`, no wave
    is modelled, and the start is taken to be poor.
    """

    def __init__(
        self,
        choices: Choices,
        setting: Setting,
        sample: Data,
        wavelet: Wavelet | None,
        *,
        is_trial: bool = False,
        may_model: bool = True,
    ) -> None:
        self._choices = choices
        self._setting = setting
        self._wavelet = wavelet
        self._is_trial = is_trial
        self._may_model = may_model
        self._settings = choices[Modelling]
        with silence():
            sample = fitted_components(sample, self._settings, setting.model.slabs.comm)
        self._sample = Gathers.of(
            sample.select(np.unique(sample.frequencies)), gather_column(setting.survey)
        )
        self._probes: dict[float, Probe] = {}

    def choose(self) -> RealArray:
        """Make all the choices, and return the frequencies to fit."""
        choices = self._choices
        choose_unknowns(choices, self._setting)
        frequencies = self._choose_band()
        self._choose_near_offset(frequencies[0])
        self._choose_withheld(len(frequencies))
        self._choose_wavelet(frequencies[0])
        self._choose_misfit(frequencies)
        self._choose_restarts(frequencies[0])
        choose_updates(choices, self._setting, frequencies)
        choices.offer(
            "`plot -show resolution` draws where the result can be believed", resolution=True
        )
        return frequencies

    def _plan(self, frequency: float, workload: Workload) -> Plan:
        model = self._setting.model
        fitting = Fitting(parameters=self._choices.value("parameters"))
        observed = observed_data(self._sample.data, [frequency], self._wavelet, fitting)
        return fitting_plan(model, observed, self._settings, model.slabs.comm, workload)

    def _near_field(self, frequency: float) -> float:
        """Return the offset within which modelled values depend on the grid, as warnings print it."""
        return rounded(self._plan(frequency, Workload(traces_only=True)).meshes[0].near_field, 3)

    def _offsets(self, least: float = 0.0) -> tuple[float, float]:
        value = self._choices.value
        return max(value("min_offset"), least), value("max_offset") or np.inf

    def _probe(self, frequency: float) -> Probe:
        if not self._may_model:
            return Probe(skipped=1.0, has_wavelet=True)
        if frequency not in self._probes:
            offsets = self._offsets(self._near_field(frequency))
            given = self._setting.model, self._sample, frequency, self._wavelet
            self._probes[frequency] = probe(*given, offsets, self._settings)
        return self._probes[frequency]

    def _choose_band(self) -> RealArray:
        every = self._sample.data.frequencies
        if not self._choices.is_open("frequencies", "frequency_range"):
            return every
        if self._is_trial:
            run, strong = band.usable_band(self._sample, self._setting, self._offsets())
            kept = every[run]
            reason = f"the records hold coherent waves from {kept[0]:g} to {kept[-1]:g} Hz"
            reason += ", the most that the model's grid can show" * (run.stop == len(every))
            is_spared = strong > run.start and not self._setting.has_surface_waves
            if is_spared and self._probe(every[strong]).skipped <= MUCH_SKIPPING:
                kept = every[strong : run.stop]
                reason += ", and the start does not need the weak low ones"
        else:
            kept = band.without_noise(self._sample, self._offsets())
            reason = "the others hold only noise" if len(kept) < len(every) else "these are enough"
        fitting = self._that_fit(kept)
        reason += "; higher ones would not fit in memory" * (len(fitting) < len(kept))
        chosen = band.thinned(fitting, self._setting)
        if self._is_trial or len(chosen) < len(every):
            self._choices.offer(reason, frequencies=chosen)
        else:
            self._choices.note(f"all the data's frequencies are fitted: {frequencies_text(every)}")
        return chosen

    def _that_fit(self, frequencies: RealArray) -> RealArray:
        """Return some rising frequencies, less the highest ones if their grids are too large."""
        choices = self._choices
        held = choices[Optimization].held_bytes(
            self._setting.model, len(choices.value("parameters"))
        )
        workload = Workload(solves=2, held=held, traces_only=True)
        for count in range(len(frequencies), 1, -1):
            try:
                self._plan(frequencies[count - 1], workload)
            except TooLarge:
                continue
            return frequencies[:count]
        return frequencies[:1]

    def _choose_near_offset(self, lowest: float) -> None:
        least = self._near_field(lowest)
        reason = "nearer in, modelled values depend on the grid"
        if self._setting.has_surface_waves and 2 * self._sample.spacing() > least:
            least = rounded(2 * self._sample.spacing())
            reason = "nearer traces clip, and feel the source's size"
        nearest, longest = self._setting.survey.offset_range()
        if nearest < least < min(longest, self._offsets()[1]):
            self._choices.offer(reason, min_offset=least)

    def _choose_withheld(self, frequencies: int) -> None:
        setting = self._setting
        values = frequencies * len(setting.survey.pairs) * self._sample.values.shape[2]
        if not self._choices.is_open("withhold"):
            return
        if setting.shots < FEWEST_SHOTS or values > MOST_JUDGED:
            cause = "there are too few" if values <= MOST_JUDGED else "no rank could hold them all"
            return self._choices.note(f"no shots are withheld, as {cause}")
        # Surface waves are easily overfitted, so they get more judges.
        every = 4 if setting.has_surface_waves else int(np.clip(setting.shots // 3, 5, 16))
        while setting.shots % every == 0 and not setting.has_surface_waves:
            every -= 1  # The last shot lights an end of the model, and cannot be spared.
        count = setting.shots // max(every, 3)
        reason = f"{count} of the {setting.shots} shots judge each stage and the result"
        self._choices.offer(reason, withhold=max(every, 3))

    def _choose_wavelet(self, lowest: float) -> None:
        choices = self._choices
        if not choices.is_open("estimate_source"):
            return
        cause = "the wavelet is not known"
        if self._wavelet is not None or self._sample.data.wavelet is not None:
            if self._probe(lowest).has_wavelet:
                return choices.note("the wavelet fits the near traces, so it is not estimated")
            cause = "the given wavelet does not fit the near traces"
        sources, receivers = (fold[fold > 0] for fold in self._setting.survey.pairs.folds)
        is_shared = choices.value("optimizer") == "wri" or choices.value("encoded_sources")
        if is_shared or np.median(sources) < FEWEST_TRACES:
            choices.offer(f"{cause}, and shots cannot have their own", estimate_source="all")
        elif len(sources) > 3 * len(receivers) and not self._setting.is_elastic:
            reason = f"{cause}; with one for all shots, only the receivers need be solved"
            choices.offer(reason, estimate_source="all")
        else:
            choices.offer(f"{cause}, and may differ from shot to shot", estimate_source="each")

    def _choose_misfit(self, frequencies: RealArray) -> None:
        choices = self._choices
        sample = self._sample.at(frequencies)
        if self._setting.has_surface_waves:
            if choices.is_open("misfit"):
                choices.offer(
                    "near traces would outweigh the rest, and amplitudes depend on each geophone",
                    misfit="normalized",
                    misfit_threshold=0.3,
                )
            return
        wild = sample.wild_share(*self._offsets())
        if wild > WILD_SHARE and choices.is_open("misfit"):
            reason = f"{wild:.1%} of the traces are dead, or far stronger than their neighbours"
            choices.offer(reason, misfit="student", misfit_threshold=0.5)
        elif choices.is_open("misfit"):
            choices.note("no traces are wild, so the misfit is least squares")
        if not choices[Fitting].counts_weak_traces:
            reason = "far traces see deepest, so this makes up half of their spreading"
            choices.offer(reason, offset_power=(self._setting.ndim - 1) / 4)

    def _choose_restarts(self, lowest: float) -> None:
        choices = self._choices
        if self._setting.has_surface_waves or not choices.is_open("restarts"):
            return
        if not self._may_model:
            return choices.offer(
                "a real run has these only if the start skips cycles", restarts=RESTARTS
            )
        skipped = self._probe(lowest).skipped
        finding = f"the start skips a cycle in {skipped:.1%} of the traces at {lowest:g} Hz"
        if skipped > SKIPPING:
            choices.offer(finding, restarts=RESTARTS if skipped > MUCH_SKIPPING else FEW_RESTARTS)
        else:
            choices.note(f"{finding}, so it needs no restarts")
