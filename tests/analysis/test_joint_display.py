"""What the table and the picture of a scan show."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.peak_fits import WIDE
from benchmarks.reweighting import Model
from prhmc.analysis.dataset import Dataset
from prhmc.analysis.display.joint_plot import joint_figure
from prhmc.analysis.display.joint_text import describe_joint
from prhmc.analysis.scans.ensembles import sort_into_points
from prhmc.analysis.scans.joint import analyse_together
from prhmc.observables.measurement import Context, Measurement, Samples
from prhmc.statistics.peaks import Value


class Novel(Measurement):
    kind = "novel"
    arrays = ("novelty",)


def streams_of(model, betas, length):
    rng = np.random.default_rng(1)
    return [model.stream(rng, beta, length) for beta in betas]


def joint_of(streams):
    return analyse_together(sort_into_points(streams), None)


def panels_of(joint):
    return {axes.get_ylabel(): axes for axes in joint_figure(joint, "").axes if axes.get_visible()}


def dots(axes):
    return axes.containers[0].lines[0].get_xydata()


def band(axes):
    """The corners of each of its pieces."""
    return [path.vertices for path in axes.collections[-1].get_paths()]


def test_dots_curves_and_peaks_are_those_of_the_json():
    joint = joint_of(streams_of(Model(), (4.99, 5.0, 5.01), 1000))
    axes, result = panels_of(joint)["plaquette: susceptibility"], joint.to_dict()
    name = "plaquette_susceptibility"
    own = [[point["values"]["gauge.beta"], point[name]["mean"]] for point in result["points"]]
    assert dots(axes).tolist() == own
    *_, curve, mark = axes.lines
    assert curve.get_ydata()[:-1].tolist() == [at[name]["mean"] for at in result["reweighted"]]
    assert mark.get_xdata()[0] == result["beta_c"]["plaquette"]["mean"]
    assert result["beta_c"]["plaquette"]["method"] == "reweighting"


def test_what_is_not_determined_is_not_drawn():
    joint = joint_of(streams_of(Model(jump=400, rate=0.5), (4.995, 5.0, 5.005, 5.03), 40))
    panels, result, name = panels_of(joint), joint.to_dict(), "condensate_0_binder"
    axes = panels["condensate_0: Binder cumulant"]
    known = [p["values"]["gauge.beta"] for p in result["points"] if "determined" not in p[name]]
    assert 0 < len(known) < 4
    assert dots(axes)[:, 0].tolist() == known
    assert axes.get_xlim() == panels["condensate_0: mean"].get_xlim()
    known = {at["beta"] for at in result["reweighted"] if "determined" not in at[name]}
    assert 0 < len(known) < len(result["reweighted"])
    assert set(np.concatenate(band(axes))[:, 0]) == known


@pytest.mark.thorough
def test_no_binder_band_goes_below_1():
    joint = joint_of(streams_of(Model(), (5.0, 5.005), 100))
    for at in joint.curves[0].values.values():
        at["plaquette_binder"] = Value(1.2, 0.5)
    corners = np.concatenate(band(panels_of(joint)["plaquette: Binder cumulant"]))
    assert set(corners[:, 1]) == {1, 1.7}


def test_a_new_kind_of_measurement_gets_a_column_and_a_panel():
    def with_novelty(stream, value):
        numbers = stream.rows["trajectory"]
        samples = Samples(Novel(), Context(), numbers, (), {"novelty": 0 * numbers + value})
        return replace(stream, whole=Dataset(stream.rows, [*stream.whole.parts, samples]))

    joint = joint_of([*map(with_novelty, streams_of(Model(), (5.0, 5.01), 30), (7, 9))])
    assert dots(panels_of(joint)["novelty"]).tolist() == [[5.0, 7], [5.01, 9]]
    lines = [line.split() for line in describe_joint(joint, False)]
    head = next(k for k, words in enumerate(lines) if words[:1] == ["gauge.beta"])
    assert lines[head][-4:] == ["plaquette", "polyakov_abs", "condensate_0", "novelty"]
    assert [words[-1] for words in lines[head + 1 : head + 3]] == ["7", "9"]


def test_stored_fields_are_shown_and_fitted_without_an_acceptance_or_an_action():
    def stored(stream):
        rows = {name: stream.rows[name] for name in ("trajectory", "thermalizing")}
        return replace(stream, whole=Dataset(rows, stream.whole.parts))

    joint = joint_of([*map(stored, streams_of(WIDE, (4.96, 4.98, 5.003, 5.02, 5.04), 400))])
    text, peak = "\n".join(describe_joint(joint, False)), joint.to_dict()["beta_c"]["polyakov_abs"]
    assert ("fields" in text, "accepted" in text, "from a fit" in text) == (True, False, True)
    assert peak["mean"] == pytest.approx(5, abs=3 * peak["error"])
    axes = panels_of(joint)["polyakov_abs: susceptibility"]
    assert (len(dots(axes)), axes.lines[-1].get_xdata()[0]) == (5, peak["mean"])
    assert [label.get_text() for label in axes.texts] == [" fit"]
