import netrecon
from netrecon.estimation.design import Space
from netrecon.estimation.refine import refine
from netrecon.model.classes import class_named
from netrecon.moments.conditions import gather
from netrecon.verdict.judgement import _without_lone_nodes


def test_a_node_that_a_misfit_leaves_alone_keeps_its_strongest_link_alone():
    plan = [("a", "b", 1.0), ("b", "c", 0.5), ("a", "c", 1.5)]
    log, kind = netrecon.simulate(plan, network_class="rc", runs=3).trajectory, class_named("rc")
    fit = refine(gather(log, kind, discrete=False, noise=None, hold=None, mapper=map), Space(kind, 3))
    apart = fit.estimate.only(~fit.estimate.edges | (fit.estimate.keys == 1))
    guess = _without_lone_nodes(fit.problem, apart, fit.estimate)
    assert guess.keys[guess.edges].tolist() == [1, 2]
