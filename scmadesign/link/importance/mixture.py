"""The law that blocks are drawn from: a mixture of the true law and of laws under which errors are common.

Its parts, in order, are:

- The true law. With a share of at least 1 / `MAX_WEIGHT` it keeps every weight under `MAX_WEIGHT`.
- Louder noise, on a ladder of powers. It finds errors in any direction, whatever the detector.
- Noise that is shifted halfway towards a rival (see `rivals`).
- In fading, the same shift under gains whose density is multiplied by exp(-|g|^2 / (4 N0)), where g is the
  rival's difference as it arrives. These are the fades in which that rival is hard to tell apart.

Each part's density over the true one is known exactly. A block's weight is 1 over the mixture of these
ratios (Owen and Zhou, "Safe and effective importance sampling").
"""

import math
from typing import NamedTuple

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.kernels.jit import kernel
from scmadesign.kernels.lanes import lowest_lane
from scmadesign.link.chain import ScmaLink
from scmadesign.link.channels.arrival import arriving_covariance, by_transmitter, scatter_covariance
from scmadesign.link.channels.fading import complex_normal, draw_all_fades
from scmadesign.link.channels.gains import Gains, draw_fades, fade_power, power_threshold
from scmadesign.link.detectors.base import Observation
from scmadesign.link.detectors.mpa_float64 import log_sum
from scmadesign.link.importance.rivals import find_rivals
from scmadesign.link.source import Streams, draw_labels

_RUNGS = 6
# The ladder of noise powers reaches at least this many times the true one.
_LEAST_LOUDNESS = 3.0


class Blocks(NamedTuple):
    """Drawn blocks, along the last axis of each array.

    fades: the gains (antennas, K, transmitters, blocks). The downlink has one transmitter.
    direct: the direct paths within them, in the Rician uplink; otherwise it has no antennas.
    disturbance: the noise, plus the signal left by errors in the estimated gains, (antennas, K, blocks).
    variance: the disturbance's true variance, (K, blocks).
    """

    sent: np.ndarray
    fades: np.ndarray
    direct: np.ndarray
    disturbance: np.ndarray
    variance: np.ndarray


class Mixture:
    """The parts for one receiver of a link, at one noise power. It keeps no state between calls.

    users: a mask of the users whose errors it aims at.
    """

    def __init__(self, link: ScmaLink, noise: float, users: np.ndarray) -> None:
        self.link, self.noise, self.users, channel = link, noise, users, link.channel
        # Here an uplink's path loss is part of the codewords, so that every gain has a mean power of 1.
        self._amplitudes = channel.uplink_amplitudes(link.users)
        codebook = self._codebook = Codebook(link.codebook.codewords * self._amplitudes[:, None, None])
        share = channel.csi_error or 0.0
        # In independent Rayleigh fading the estimates are Rayleigh too, and independent of their errors. Then
        # they are what is drawn and made to fade, since they are what the detector goes by.
        self._fades_estimates = not (channel.direct_share or channel.exclude_poorest or channel.is_correlated)
        self._estimate_variance = share if self._fades_estimates else share * (1 - share)
        self._usual_variance = (
            noise + self._estimate_variance * codebook.user_energies.sum() / codebook.resources
        )
        self.rivals = find_rivals(codebook, channel, self._usual_variance, self.users)
        # The loudest noise typically reaches past the middle between the likeliest rival and what was sent.
        likeliest = self.rivals.differences[self.rivals.patterns[0]]
        energy = (np.abs(by_transmitter(likeliest[None], channel)) ** 2).sum()
        loudest = max(1.5 * energy / (4 * codebook.resources * self._usual_variance), _LEAST_LOUDNESS)
        if not (channel.direct_share or channel.exclude_poorest):
            loudest = _LEAST_LOUDNESS  # Errors come with deep fades here, and need no loud noise.
        self.loudness = np.geomspace(1, loudest, _RUNGS + 1)
        self._shifted = len(self.loudness)
        self.parts = self._shifted + 1 + (channel.direct_share < 1)
        self._resources, self._users = np.nonzero(codebook.graph.matrix)
        self._transmitters = self._users * channel.is_uplink

    def draw(self, shares: np.ndarray, count: int, streams: Streams) -> tuple[Blocks, Observation]:
        """Draw blocks, each from a part chosen by `shares`. Return them, and what the receiver sees."""
        link, codebook, channel = self.link, self._codebook, self.link.channel
        parts = np.repeat(np.arange(self.parts), streams.symbols.multinomial(count, shares))
        sent = draw_labels(streams.symbols, codebook.size, codebook.users, count)
        aimed, faded = (slice(np.searchsorted(parts, self._shifted + step), count) for step in (0, 1))
        patterns = self._aim(sent[:, aimed], streams.symbols)
        differences = by_transmitter(self.rivals.differences[patterns], channel)
        fades, direct = self._fades(count, differences[faded.start - aimed.start :], streams.gains)
        samples = complex_normal(streams.noise, (channel.antennas, codebook.resources, count), self.noise)
        before, variance = samples, np.full(samples.shape[1:], self.noise)
        if channel.csi_error:
            words = codebook.codewords[np.arange(codebook.users), :, sent.T]
            signals = by_transmitter(words, channel).T
            errors = complex_normal(streams.gains, fades.shape, self._estimate_variance)
            before = samples - (errors * signals).sum(axis=2)
            variance += self._estimate_variance * (np.abs(signals) ** 2).sum(axis=1)
        disturbance = before * np.sqrt(np.r_[self.loudness, 1, 1])[parts]
        disturbance[..., aimed] += np.einsum("aktn,ntk->akn", fades[..., aimed], differences) / 2
        # The noise and the estimates' errors share the change, as they do when it comes about by chance.
        change = (disturbance - before) / variance
        true = estimated = self._on_edges(fades) if channel.is_fading else None
        if channel.csi_error:
            errors = errors - self._estimate_variance * signals.conj() * change[:, :, None]
            if self._fades_estimates:
                estimated = self._on_edges(math.sqrt(1 - channel.csi_error) * fades)
                true = estimated - self._on_edges(errors)
            else:
                estimated = self._on_edges((1 - channel.csi_error) * fades + errors)
        samples = (samples + self.noise * change).astype(np.complex64)
        gains = Gains(true, estimated)
        if (self._amplitudes != 1).any():
            gains = gains.times(self._amplitudes[self._users])
        observation = link.receive(sent, gains, samples, self.noise)
        return Blocks(sent, fades, direct, disturbance, variance), observation

    def log_ratios(self, blocks: Blocks) -> np.ndarray:
        """The logarithm of each part's density over the true one, (parts, blocks)."""
        channel, rivals = self.link.channel, self.rivals
        energy = (np.abs(blocks.disturbance) ** 2 / blocks.variance).sum(axis=(0, 1))
        dimensions = channel.antennas * self.link.codebook.resources
        louder = np.outer(1 - 1 / self.loudness, energy) - dimensions * np.log(self.loudness)[:, None]
        faded_factors = rivals.log_factors - rivals.log_closeness
        if channel.exclude_poorest:  # The faded transmitters' gains are drawn with none left out.
            touched = (rivals.patterns > 0).sum(axis=1) if channel.is_uplink else 1
            faded_factors = faded_factors + touched * math.log(1 - channel.exclude_poorest)
        aimed = _aimed_log_ratios(
            (
                rivals.masks,
                rivals.patterns,
                rivals.differences,
                np.array([rivals.log_factors, faded_factors]).T.copy(),
            ),
            (np.ascontiguousarray(self._resources), np.ascontiguousarray(self._users)),
            np.ascontiguousarray(blocks.sent.T),
            *(np.ascontiguousarray(self._on_edges(each).T) for each in (blocks.fades, blocks.direct)),
            np.ascontiguousarray((blocks.disturbance / blocks.variance).T),
            np.ascontiguousarray(blocks.variance.T),
            (4 * self._usual_variance, 1 - channel.direct_share),
        )
        ratios = np.concatenate([louder, aimed.T])[: self.parts]
        if channel.exclude_poorest:  # A channel that is left out has no true density, and so no weight.
            threshold = power_threshold(channel, self.link.codebook.resources)
            ratios[:, (fade_power(blocks.fades) < threshold).any(axis=0)] = np.inf
        return ratios

    def _aim(self, sent: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Choose a pattern for each block, and replace `sent`, in place, by codewords that it fits."""
        rivals = self.rivals
        patterns = rivals.patterns[random.choice(len(rivals.chances), sent.shape[1], p=rivals.chances)]
        fitting_first = np.argsort(~rivals.fits, axis=1, kind="stable")
        sent[:] = fitting_first[patterns, random.integers(rivals.fits.sum(axis=1)[patterns])].T
        return patterns

    def _fades(
        self, count: int, differences: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw gains and their direct paths. The last blocks fade along `differences`, one for each."""
        channel, resources = self.link.channel, self.link.codebook.resources
        shape = channel.antennas, resources, differences.shape[1]
        direct = np.empty((0, *shape[1:], count), np.complex64)
        if not channel.is_fading:
            return np.ones((*shape, count), np.complex64), direct
        fades = draw_fades(channel, resources, shape[2] * count, random).reshape(*shape, count)
        last = fades[..., count - len(differences) :]
        if channel.exclude_poorest:
            free = draw_all_fades(channel, resources, shape[2] * len(differences), random).reshape(last.shape)
            np.copyto(last, free, where=differences.any(axis=2).T | (not channel.is_uplink))
        if channel.is_uplink and 0 < (share := channel.direct_share) < 1:
            # Given a gain, the phase of its direct path follows von Mises's law.
            phases = random.vonmises(np.angle(fades), 2 * math.sqrt(share) / (1 - share) * np.abs(fades))
            direct = (math.sqrt(share) * np.exp(1j * phases)).astype(np.complex64)
        # Multiplying a Gaussian density by exp(-|g|^2 / (4 N0)) is the same as having seen g + CN(0, 4 N0)
        # to be zero. So draw that sum, and subtract from the gains what it says about them.
        spread = 4 * self._usual_variance
        seen = np.einsum("aktn,ntk->nka", last, differences)
        seen += complex_normal(random, (len(differences), resources, channel.antennas), spread)
        solved = np.linalg.solve(arriving_covariance(differences, channel) + spread * np.eye(resources), seen)
        pull = np.einsum("ntl,nla->altn", differences.conj(), solved)
        last -= np.einsum("kl,altn->aktn", scatter_covariance(channel, resources), pull)
        return fades, direct

    def _on_edges(self, fades: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(fades[:, self._resources, self._transmitters], np.complex64)


@kernel
def _aimed_log_ratios(
    rivals: tuple[np.ndarray, ...],
    edges: tuple[np.ndarray, np.ndarray],
    sent: np.ndarray,
    gains: np.ndarray,
    direct: np.ndarray,
    scaled_disturbance: np.ndarray,
    variance: np.ndarray,
    powers: tuple[float, float],
) -> np.ndarray:
    """The log density ratios (blocks, 2) of the shifted and the faded part: sums over the patterns that fit.

    Blocks are the first axis here and antennas the last, and the disturbance is divided by its variance.
    `powers` holds 4 N0 and the scatter's share of a gain's power.
    """
    masks, patterns, differences, log_factors = rivals
    (resource_of, user_of), (spread, scatter) = edges, powers
    blocks, _, antennas = scaled_disturbance.shape
    ratios = np.full((blocks, 2), -np.inf)
    arriving, steady = np.zeros(antennas, np.complex128), np.zeros(antennas, np.complex128)
    for block in range(blocks):
        for word in range(masks.shape[2]):
            fitting = masks[0, sent[block, 0], word]
            for user in range(1, len(masks)):
                fitting &= masks[user, sent[block, user], word]
            while fitting:
                pattern = word * 64 + lowest_lane(fitting)
                fitting &= fitting - np.uint64(1)  # This clears the lowest bit that is set.
                shift = fade = energy = 0.0
                for edge in range(len(user_of)):
                    resource, entry = resource_of[edge], patterns[pattern, user_of[edge]]
                    if entry:
                        difference = differences[entry, resource]
                        energy += difference.real**2 + difference.imag**2
                        for antenna in range(antennas):
                            arriving[antenna] += gains[block, edge, antenna] * difference
                        for antenna in range(direct.shape[2]):
                            steady[antenna] += direct[block, edge, antenna] * difference
                    if energy and (edge + 1 == len(user_of) or resource_of[edge + 1] != resource):
                        for antenna in range(antennas):
                            value, noise = arriving[antenna], scaled_disturbance[block, resource, antenna]
                            power = value.real**2 + value.imag**2
                            shift += (noise.conjugate() * value).real - power / (
                                4 * variance[block, resource]
                            )
                            value = steady[antenna]
                            fade += (value.real**2 + value.imag**2) / (
                                spread + scatter * energy
                            ) - power / spread
                            arriving[antenna] = steady[antenna] = 0
                        energy = 0.0
                ratios[block, 0] = log_sum(ratios[block, 0], log_factors[pattern, 0] + shift)
                ratios[block, 1] = log_sum(ratios[block, 1], log_factors[pattern, 1] + shift + fade)
    return ratios
