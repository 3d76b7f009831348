"""Fly the reachable route whose readings most reduce the goal's variance."""

import numpy as np

from steering._types import Array
from steering.planning.policies.base import Belief, Policy, Setting, Situation
from steering.planning.policies.routes import Outlook, best_targets, outlook, reachable

# Both are judgements of the time that a plan may take.
_SAMPLES = 5  # of the coming ticks, at which a route is scored
_TARGETS = 3  # far places that each drone weighs beside its straight runs


class Lookahead(Policy):
    uses_field = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._probes = setting.mesh.interpolation(setting.candidates)

    def plan(self, situation: Situation) -> list[Array]:
        ahead = outlook(self.setting, situation, _SAMPLES)
        courses = []
        plans = [_Plan(belief) for belief in situation.beliefs]
        for drone in situation.drones:
            worth = self._worth(plans[0], situation.time + ahead.delays[-1])
            reach = drone.speed * ahead.delays[-1]
            places = self.setting.candidates
            targets = places[best_targets(drone, places, worth, reach, _TARGETS)]
            routes = reachable(self.setting, drone, ahead.delays, targets)
            rows = [self._rows(plan.belief, routes.places, situation.time, ahead) for plan in plans]
            gains = sum(p.belief.weight * p.gains(r) for p, r in zip(plans, rows, strict=True))
            best = int(np.argmax(gains))
            for plan, each in zip(plans, rows, strict=True):
                plan.commit(each[best])
            courses.append(routes.targets[best])
        return courses

    def _worth(self, plan: "_Plan", time: float) -> Array:
        """Return the squared covariance of the goal with a reading at each candidate."""
        age = time - plan.belief.delay
        covariances = plan.belief.model.predict(plan.apply(plan.goal).T, [age], self._probes)[0]
        return np.square(covariances).sum(axis=1)

    def _rows(self, belief: Belief, places: Array, now: float, ahead: Outlook) -> Array:
        """Return routes × times × the model's dimension, scaled so that each noise is 1."""
        times = np.tile(now + ahead.delays, len(places))
        rows = belief.rows(times, self.setting.mesh.interpolation(places))
        scale = np.sqrt(ahead.weights)[:, None] / self.setting.noise.std
        return rows.reshape(*places.shape[:2], -1) * scale


class _Plan:
    """A belief's covariance as it will be once the routes planned so far have been flown."""

    def __init__(self, belief: Belief) -> None:
        self.belief = belief
        self.goal = np.atleast_2d(belief.goal)  # rows whose variances add
        self._learned = np.zeros((0, belief.model.dimension))

    def apply(self, rows: Array) -> Array:
        """Return the rows times the covariance Σ - LᵀL, where L holds what will be learned."""
        return self.belief.posterior.apply(rows) - (rows @ self._learned.T) @ self._learned

    def gains(self, rows: Array) -> Array:
        """Return the fall in the goal's variance for each route's R: cᵀΣRᵀ (I + RΣRᵀ)⁻¹ RΣc."""
        spread = self.apply(rows.reshape(-1, rows.shape[-1])).reshape(rows.shape)
        shared = spread @ self.goal.T
        solved = np.linalg.solve(np.eye(rows.shape[1]) + spread @ rows.mT, shared)
        return (shared * solved).sum(axis=(1, 2))

    def commit(self, rows: Array) -> None:
        """Take the readings of one route as made."""
        spread = self.apply(rows)
        root = np.linalg.cholesky(np.eye(len(rows)) + spread @ rows.T)
        self._learned = np.vstack([self._learned, np.linalg.solve(root, spread)])
