"""All that the heat balance adds to the analysis of a log that has powers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netrecon.families.options import Options
from netrecon.families.thermal.balance.agreement import agreeing_fits
from netrecon.families.thermal.balance.control_fit import fit_thermostats
from netrecon.families.thermal.balance.heat_loss import HeatLoss, heat_loss
from netrecon.families.thermal.balance.network import (
    heated_parts,
    heater_shares,
    link_matrix,
    with_room_balances,
    with_scaled_leaks,
)
from netrecon.families.thermal.balance.passive import passive_kernels
from netrecon.families.thermal.balance.roles import Role
from netrecon.families.thermal.balance.rooms import RoomFitter
from netrecon.families.thermal.dynamics import AgreeingKernels, KernelModel
from netrecon.families.thermal.inference.diagnostics import LinkDiagnostics
from netrecon.families.thermal.judge import ThermalJudgement
from netrecon.families.thermal.recording import errors_on_excerpt
from netrecon.model.arrays import Floats


@dataclass(frozen=True)
class BuildingAnalysis:
    """The heat loss, and the judgement of the network with the leaks and gains that follow from it."""

    judgement: ThermalJudgement
    loss: HeatLoss
    options: Options
    fitter: RoomFitter | None = None  # only under thermostats

    @classmethod
    def of(cls, diagnostics: LinkDiagnostics, judgement: ThermalJudgement, options: Options) -> "BuildingAnalysis":
        """Find the heat loss, and put it into the judgement of the links."""
        if not options.heaters:
            return cls(judgement, HeatLoss(None, np.zeros(diagnostics.fit.bank.nodes, bool)), options)
        loss = heat_loss(diagnostics, judgement, options)
        if loss.controlled is None:
            return cls(with_scaled_leaks(judgement, loss), loss, options)
        heaters = options.heater_nodes(diagnostics.fit.equations.grid.trajectory)
        fitter = RoomFitter(loss.controlled, heater_shares(judgement, heaters))
        return cls(with_room_balances(judgement, fitter), loss, options, fitter)

    def stored_model(self, model: KernelModel, free_fits: Floats) -> KernelModel:
        """The model with what a building under thermostats adds. `free_fits` are its `forecasting_fits` with links."""
        fitter = self.fitter
        if fitter is None:
            return model
        judgement = self.judgement
        fit = judgement.fit
        passive = passive_kernels(fit, fitter, link_matrix(judgement, judgement.links.weight))
        rooms = heated_parts(judgement, fitter) & passive.any(1)
        fits = agreeing_fits(fit, passive, rooms, free_fits)
        agreeing = AgreeingKernels(fits[-1].copy(), errors_on_excerpt(fit.equations, fits))

        names = fit.equations.grid.trajectory.nodes
        nodes = np.array([names.index(node) for node in self.options.set_point.values()], int)
        thermostats = fit_thermostats(judgement, fitter, nodes) if len(nodes) else None
        scale = judgement.steady.scale[0]  # which the balance may have made absolute
        return replace(
            model, scale=scale, agreeing=agreeing, balance=fitter.controlled.balance, thermostats=thermostats
        )

    def details(self) -> dict[str, Any]:
        """The entry `balance` of the report, which is None unless the building is under thermostats."""
        if self.loss.controlled is None:
            return {"balance": None}
        balance = self.loss.controlled.balance
        terms = balance.terms
        names = self.judgement.fit.equations.grid.trajectory.inputs
        coefficients = balance.coefficients[terms.inputs].tolist()
        losses = np.flatnonzero(terms.is_temperature).tolist()
        gains = np.flatnonzero(np.isin(balance.roles, (Role.GAIN, Role.OTHER))).tolist()
        return {
            "balance": {
                "outdoor": names[balance.outdoor],
                "loss_to": {names[number]: balance.loss_to(number)._asdict() for number in losses},
                "gain_from": {names[number]: coefficients[number] for number in gains},
                "constant_gain": float(balance.coefficients[terms.constant]),
                "window": balance.period * balance.count,
                "windows": round(self.loss.controlled.windows.independent),
                "scatter": balance.scatter,
            }
        }
