"""What a class run says when its chains do not agree."""

from dataclasses import replace

import numpy as np

from tests.model.classes.small import labelled_scene
from tiledunmix.model.catalogue import fit_sample
from tiledunmix.model.classes.chains import judge
from tiledunmix.model.options import Classes, ModelOptions


def test_chains_that_split_two_classes_differently_raise_a_doubt():
    scene = labelled_scene(shape=(10, 10))
    classes = Classes(
        tuple("abc"), tuple(map(str, range(15))), scene.labels, scene.library, np.ones(40, bool)
    )
    fit = fit_sample(
        scene.cube.reshape(-1, 40).T, ModelOptions(chains=2, classes=classes), map, lambda _: None
    )
    sound = fit.conclude(fit.trace[0], 0, 100)
    assert sound.converged and not sound.warnings and not sound.doubts

    split = fit.trace.copy()
    fit.sampler.layout.parameters(split).cover[1][:, [0, -1]] += np.float32([0.1, -0.1])
    rival = replace(fit, trace=split, diagnostics=fit.diagnostics | judge(fit.sampler, 100, split))
    outcome = rival.conclude(fit.trace[0], 0, 100)
    assert not outcome.converged and "still differed" in outcome.warnings[0]
    assert [(doubt["kind"], doubt["endmembers"]) for doubt in outcome.doubts] == [("unstable", [0, 2])]
