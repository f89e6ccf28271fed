"""A problem prepared on a device."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._mesh import Mesh
from ._native import InputError, NotConvergedError
from ._problem import encode, real_array
from ._progress import Progress
from ._results import LazyResult, Modes, Result

Problem = str | PathLike[str] | Mapping[str, Any]
Pullback = Callable[[ArrayLike], dict[str, NDArray[Any]]]
_Report = dict[str, Any]
_T = TypeVar("_T")


@dataclass
class _Answer:
    """What all sources gave at one frequency."""

    report: _Report
    receivers: list[NDArray[Any]]
    fields: list[list[NDArray[Any]]]
    """By source and patch."""
    recording: _native.Recording | None = None
    derived: list[_native.Derived] = field(default_factory=list)

    @staticmethod
    def of(report: _Report, solved: Sequence[_native.Solved]) -> _Answer:
        fields = [
            real if imag is None else [a + 1j * b for a, b in zip(real, imag, strict=True)]
            for (real, imag), *_ in solved
        ]
        solves = [json.loads(each[2]) for each in solved]
        return _Answer(
            report | {"solves": solves}, [each[1] for each in solved], fields, None, [each[3] for each in solved]
        )

    def extend(self, later: _Answer) -> None:
        self.report = later.report | {"solves": self.report["solves"] + later.report["solves"]}
        self.receivers += later.receivers
        self.fields += later.fields
        self.derived += later.derived


class Solver:
    """A problem prepared once, for many right-hand sides and media.

    `device` is "auto", "gpu", "cpu", or an adapter's index or part of its name. `progress` shows a
    bar on stderr; by default, where long work is watched in a terminal or a notebook.
    """

    def __init__(self, problem: Problem, *, device: str | int = "auto", progress: bool | None = None) -> None:
        self._progress = Progress(progress)
        path, (text, arrays) = (None, encode(problem)) if isinstance(problem, Mapping) else (problem, ("{}", []))
        self._native = _native.Solver(path, text, arrays, str(device), self._progress)
        self.omegas: list[float] = self._native.omegas
        self.frequencies: list[float] | None = self._native.frequencies
        """In Hz, if the problem gives them so."""
        self.receiver_positions: NDArray[np.float64] = np.array(self._native.receiver_positions)
        self.far_field_directions: NDArray[np.float64] = np.array(self._native.far_field_directions)
        self._media = 0
        # The solver drops spare axes of length 1, and gradients get them back.
        self._shapes = {key.split(".")[1]: array.shape for key, array in arrays if key.startswith("medium.")}

    @property
    def meshes(self) -> list[Mesh]:
        """The nodes that fields are given on. They may change until the grid is verified."""
        return [Mesh(name, tuple(np.broadcast_arrays(*axes)), mask) for name, axes, mask in self._native.meshes()]

    def verify(self) -> None:
        """Measures the error at every frequency and refines the grid, as `grid.verify` asks.

        `solve_all` and `vjp` need no such call. `solve_sources` alone refines only for the highest frequency.
        """
        with self._progress.part("measuring the grid's error"):
            self._native.verify()

    def select_frequency(self, index: int) -> None:
        """Moves to `omegas[index]`. Modes found so far are reused."""
        self._native.select_frequency(index)

    def set_medium(self, *, keep_grid: bool = True, **values: ArrayLike) -> None:
        """Gives keys of `medium` new arrays or numbers, on the device that is open.

        With `keep_grid` they must keep their shapes, and the receivers are a smooth function of them.
        Without it the grid is chosen as for a new problem.
        """
        arrays = [(key, real_array(f"medium.{key}", value)) for key, value in values.items()]
        with self._progress.part():
            self._native.set_medium(arrays, keep_grid)
        self._shapes |= {key: array.shape for key, array in arrays}
        self._media += 1

    def set_amplitudes(self, amplitudes: Iterable[complex | None]) -> None:
        """Gives each source, or each element of an array, another amplitude. None is its default."""
        self._native.set_amplitudes([None if each is None else (each.real, each.imag) for each in amplitudes])
        self._media += 1

    def receivers_of(self, source: int) -> list[int]:
        """The receivers that belong to a source. Its rows of `signals` are in this order."""
        return self._native.receivers_of(source)

    def read_observed(self, path: str | PathLike[str]) -> NDArray[np.complex128]:
        """Data like receivers.csv, or SEG-Y gathers, shaped as a result's `receivers`; NaN where there are none."""
        values, doubts = self._native.read_observed(path)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        return values if len(values) > 1 else np.asarray(values[0])

    def save_nifti(self, path: str | PathLike[str], values: ArrayLike) -> None:
        """Writes one field of a result's `on_scan` as a .nii.gz file that lies over the scan."""
        self._native.write_nifti(path, real_array("values", values))

    def solve_sources(self, sources: Iterable[int] | None = None) -> Result:
        """Solves for these of the problem's sources, or all of them, at the selected frequency."""
        return _checked(self._result([self._solve_sources(sources, with_fields=True)]))

    def solve_all(self) -> Result:
        """Solves for every frequency and source, and gives the traces of a `signal`.

        With `output.solution = false`, fields may be found only when the result is asked for them.
        """
        return self._solve_all(self._native.wants_solution)

    def decay_times(self, trace: ArrayLike) -> dict[float, float | None]:
        """The time in which an impulse response fades by 60 dB, by octave in Hz. None if it ends too soon."""
        return dict(self._native.decay_times(np.asarray(trace, float).ravel()))

    def solve(self, forcing: ArrayLike | Mapping[str, ArrayLike]) -> Result:
        """Solves for f at the nodes: one array or a stack, real or complex; on overset grids a dict by patch."""
        meshes = self.meshes
        if isinstance(forcing, Mapping) and set(forcing) != {mesh.name for mesh in meshes}:
            raise InputError(f"the forcing must have the patches {[mesh.name for mesh in meshes]}")
        patches = [forcing[mesh.name] for mesh in meshes] if isinstance(forcing, Mapping) else [forcing]
        stacks = [np.array(patch, ndmin=len(meshes[0].coordinates) + 1) for patch in patches]
        if len({len(stack) for stack in stacks}) > 1:
            raise InputError("every patch must have the same number of right-hand sides")
        forcings: list[_native.Parts] = []
        for arrays in zip(*stacks, strict=True):
            imag = [array.imag.astype(float) for array in arrays] if any(map(np.iscomplexobj, arrays)) else None
            forcings.append(([array.real.astype(float) for array in arrays], imag))
        return _checked(self._result([self._solve_in_parts(self._native.solve, forcings)]))

    def vjp(self, by: Iterable[str] | None = None) -> tuple[Result, Pullback]:
        """Solves for every frequency and source, and gives a function for gradients.

        For g shaped like the result's `receivers`, `pullback(g)` is a dict of the gradients of
        Re Σ conj(g)·receivers. They are `by` keys of `medium` and "amplitude"; by default, by the
        keys that are arrays, and the amplitudes. It holds until the medium changes.
        """
        keys = self._native.gradient_keys(None if by is None else [by] if isinstance(by, str) else list(by))
        if not self._native.source_count:
            raise InputError("source: there is nothing to solve for")

        self._native.expect_gradients()

        def record() -> _Answer:
            recording = self._native.record()
            report = self._frequency_report() | {"solves": json.loads(recording.solves())}
            return _Answer(report, list(recording.receivers()), [], recording)

        if not self._native.states_frequencies:
            raise InputError("frequency: a gradient is of the receivers at stated frequencies, and there are none")
        answers, _ = self._answer_all(record, with_fields=False)
        result = self._result(answers)
        media = self._media

        def check_medium() -> None:
            if self._media != media:
                raise InputError("the medium has changed since this result was solved for; call vjp again")

        def solution() -> Any:
            check_medium()
            return self._solve_all(with_fields=True).solution

        def pullback(weights: ArrayLike) -> dict[str, NDArray[Any]]:
            check_medium()
            if np.shape(weights) != result.receivers.shape:
                raise InputError(
                    f"the weights have shape {np.shape(weights)}, but the receivers {result.receivers.shape}"
                )
            shape = (len(answers), *result.receivers.shape[-2:])
            return self._pull_back(answers, keys, np.asarray(weights, np.complex128).reshape(shape))

        return _checked(LazyResult(result, solution)), pullback

    def eigs(self) -> Modes:
        """Finds the `deflation.modes` modes nearest the selected frequency."""
        with self._progress.part():
            modes = self._native.modes()
        report, meshes = json.loads(self._native.report()), self.meshes
        eigenfrequencies = np.array(report["frequencies"][0]["deflation"]["eigenfrequencies"])
        return Modes(eigenfrequencies, _stacked(meshes, modes), report, meshes)

    def save_basis(self, path: str | PathLike[str]) -> None:
        """Stores the modes in use, for `deflation.basis`."""
        self._native.save_basis(path)

    def _solve_all(self, with_fields: bool) -> Result:
        answers, signals = self._answer_all(lambda: self._solve_sources(None, with_fields), with_fields)
        result = self._result(answers)
        if signals is not None:
            result = replace(
                result,
                signals=signals,
                times=np.arange(signals.shape[2], dtype=np.float64) * (self._native.signal_step or 0),
            )
        if result.solution is None and self._native.states_frequencies:
            result = LazyResult(result, lambda: self._solve_all(with_fields=True).solution)
        return _checked(result)

    def _answer_all(
        self, at_frequency: Callable[[], _Answer], with_fields: bool
    ) -> tuple[list[_Answer], NDArray[np.float64] | None]:
        """By frequency, and the traces. All is done again if the grid is then refined."""
        with self._progress.part():
            with self._progress.part("measuring the grid's error"):
                self._native.begin_verifying()
            while True:
                traces, pulsed = self._native.solve_by_pulse(with_fields)
                answers: dict[int, _Answer] = {}
                for index, report, solved in pulsed:
                    answer = _Answer.of(json.loads(report), solved)
                    if answers.setdefault(index, answer) is not answer:
                        answers[index].extend(answer)
                for index in self._selecting([each for each in self._native.frequency_order() if each not in answers]):
                    answers[index] = at_frequency()
                if not self._native.finish_verifying():
                    return [answers[index] for index in sorted(answers)], np.concatenate(traces) if traces else None

    def _selecting(self, order: list[int]) -> Iterator[int]:
        for step, index in enumerate(order):
            with self._progress.part(f"frequency {step + 1} of {len(order)}" * (len(order) > 1), step, len(order)):
                self.select_frequency(index)
                yield index

    def _pull_back(
        self, answers: Sequence[_Answer], keys: list[str], weights: NDArray[np.complex128]
    ) -> dict[str, NDArray[Any]]:
        recordings = {index: each.recording for index, each in enumerate(answers) if each.recording is not None}
        with self._progress.part("adjoint"):
            sums = self._native.pull_back_by_pulse(keys, weights) if len(recordings) < len(answers) else {}
            for index in self._selecting([each for each in self._native.frequency_order()[::-1] if each in recordings]):
                for key, gradient in self._native.pull_back(recordings[index], keys, weights[index]).items():
                    sums[key] = sums[key] + gradient if key in sums else gradient
        return {key: np.reshape(total, self._shapes.get(key, total.shape)) for key, total in sums.items()}

    def _solve_sources(self, sources: Iterable[int] | None, with_fields: bool) -> _Answer:
        indices = list(range(self._native.source_count) if sources is None else sources)
        return self._solve_in_parts(lambda part: self._native.solve_sources(part, with_fields), indices)

    def _solve_in_parts(self, solve: Callable[[list[_T]], list[_native.Solved]], items: list[_T]) -> _Answer:
        if not items:
            raise InputError("source: there is nothing to solve for")
        solved: list[_native.Solved] = []
        starts = range(0, len(items), self._native.batch() if self._progress.is_shown else len(items))
        with self._progress.part():
            for step, start in enumerate(starts):
                with self._progress.part(f"source {start + 1} of {len(items)}" * (len(starts) > 1), step, len(starts)):
                    solved += solve(items[start : start + starts.step])
        return _Answer.of(self._frequency_report(), solved)

    def _frequency_report(self) -> _Report:
        return dict(json.loads(self._native.report())["frequencies"][0])

    def _result(self, answers: Sequence[_Answer]) -> Result:
        frequencies = [answer.report for answer in answers]
        converged = all(solved["converged"] for frequency in frequencies for solved in frequency["solves"])
        report = json.loads(self._native.report()) | {"converged": converged, "frequencies": frequencies}
        meshes, receivers, solution = self.meshes, np.array([answer.receivers for answer in answers]), None
        fields = [each for answer in answers for each in answer.fields]

        def by_solve(values: Sequence[Sequence[Any]]) -> NDArray[Any]:
            return np.array(values if len(answers) > 1 else values[0])

        def as_fields(all_fields: Sequence[Sequence[list[NDArray[Any]]]]) -> Any:
            by_frequency = [[np.stack(patch) for patch in zip(*own, strict=True)] for own in all_fields]
            return _stacked(meshes, by_frequency if len(answers) > 1 else all_fields[0])

        if all(answer.fields for answer in answers) and all(fields):
            solution = as_fields([answer.fields for answer in answers])
        if not (self._native.is_complex() or any(np.iscomplexobj(each[0]) for each in fields if each)):
            receivers = receivers.real.copy()
        receivers, names = receivers if len(answers) > 1 else receivers[0], self._native.receiver_names
        result = Result(solution, receivers, report, meshes, names, self._native.down, phases=self._native.phases())
        if self._native.unit_level is not None:
            with np.errstate(divide="ignore"):
                result = replace(result, levels=self._native.unit_level + 20 * np.log10(abs(receivers)))
        derived = [answer.derived for answer in answers]
        if all(derived) and solution is not None:
            far_field, quantities, on_scan = derived[0][0]
            result = replace(
                result,
                far_field=by_solve([[each[0] for each in own] for own in derived]) if far_field.size else None,
                quantities={key: as_fields([[each[1][key] for each in own] for own in derived]) for key in quantities},
                on_scan={key: by_solve([[each[2][key] for each in own] for own in derived]) for key in on_scan},
            )
        return result


def _stacked(meshes: Sequence[Mesh], fields: Sequence[Sequence[NDArray[Any]]]) -> Any:
    """Fields, each a list by patch, with a new leading axis."""
    patches = {mesh.name: np.stack([each[index] for each in fields]) for index, mesh in enumerate(meshes)}
    return patches if meshes[0].mask is not None else patches[meshes[0].name]


def _checked(result: Result) -> Result:
    for frequency in result.report["frequencies"]:
        for index, solved in enumerate(frequency["solves"]):
            if not solved["converged"]:
                error = NotConvergedError(f"source {index} at omega = {frequency['omega']}: {solved['failure']}")
                error.result = result
                raise error
    return result
