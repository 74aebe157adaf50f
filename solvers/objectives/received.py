"""A design's point as the receiver sees it, where the users arrive with unequal powers."""

import numpy as np

from scmadesign.link.channels.channel import Channel
from scmadesign.solvers.local.bfgs import Cost
from scmadesign.solvers.problem import Space


class Received:
    """Applies the channel's `user_powers` to points, and keeps the mean received energy at 1."""

    def __init__(self, space: Space, channel: Channel) -> None:
        self._users, self._equal = space.graph.users, channel.user_powers is None
        self._amplitudes = channel.amplitudes(self._users)[space.edge_user, None]
        self._space, self._by_resource = space, np.argsort(space.edge_resource, kind="stable")
        self._by_user = np.argsort(self._by_resource)

    def of(self, point: np.ndarray) -> np.ndarray:
        """The received point."""
        return point if self._equal else point * self._amplitudes * self._scale(point)

    def pull_back(self, point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Turn a gradient at the received point into one at the point that is sent."""
        if self._equal:
            return gradient
        received = self.of(point)
        along = np.vdot(received, gradient).real / self._users
        return (gradient - along * received) * self._amplitudes * self._scale(point)

    def codewords(self, point: np.ndarray) -> np.ndarray:
        """The received codewords, (edges, M), with each resource's edges together, as a detector has them."""
        return self._space.times(self.of(point), self._space.basis)[self._by_resource]

    def from_codewords(self, point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Turn a gradient by those codewords into one by the point that is sent."""
        return self.pull_back(point, self._space.times(gradient[self._by_user], self._space.basis.mT))

    def cost(self, of_received: Cost) -> Cost:
        """Turn a cost of the received point into one of the point that is sent."""

        def of_sent(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = of_received(self.of(point))
            return value, self.pull_back(point, gradient)

        return of_sent

    def _scale(self, point: np.ndarray) -> float:
        return float(np.sqrt(self._users) / np.linalg.norm(point * self._amplitudes))
