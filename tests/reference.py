"""The formulas, transcribed as literally as possible and with no regard for speed.

Nothing here uses the package. Times are on the unit interval where the paper has them there.
"""

import math
from functools import cache

import numpy as np
from scipy import integrate, linalg, optimize, special, stats


def kernel(x):
    """Return the quartic kernel, K."""
    return np.where(np.abs(x) <= 1, 15 / 16 * (1 - x**2) ** 2, 0.0)


def equivalent_kernel(x, slope):
    """Return K*, the kernel to which the estimate of a level or a slope amounts."""
    if slope:
        return x * kernel(x) / integrate.quad(lambda y: y**2 * kernel(y), -1, 1)[0]
    return 2 * math.sqrt(2) * kernel(math.sqrt(2) * x) - kernel(x)


@cache
def kernel_constants(slope):
    """Return the equivalent kernel's norm (‖K*‖₂) and roughness (Λ₂)."""
    x = np.linspace(-1, 1, 200_001)
    values = equivalent_kernel(x, slope)
    norm = math.sqrt(integrate.simpson(values**2, x=x))
    return norm, math.sqrt(integrate.simpson(np.gradient(values, x) ** 2, x=x)) / norm


def least_squares_weights(times, at, bandwidth):
    """Return the rows that give the level and the slope of the weighted least-squares line."""
    design = np.column_stack([np.ones(len(times)), times - at])
    weighted = design.T * kernel((times - at) / bandwidth)
    return np.linalg.solve(weighted @ design, weighted)


def weights(times, at, bandwidth, slope):
    """Return the weights of the slope, or of the jackknifed level, at one time."""
    wide = least_squares_weights(times, at, bandwidth)
    if slope:
        return wide[1]
    return 2 * least_squares_weights(times, at, bandwidth / math.sqrt(2))[0] - wide[0]


def second_differences(values, m):
    """Return (S₁ − 2S₂ + S₃)²/(6m) at every position, for sums S over blocks of m values."""
    contrast = np.array([1] * m + [-2] * m + [1] * m)
    return np.array(
        [(contrast @ values[i : i + 3 * m]) ** 2 / (6 * m) for i in range(len(values) - 3 * m + 1)]
    )


def long_run_deviation(values, m):
    """Return the long-run standard deviation (σ̂) and its degrees of freedom."""
    squares = second_differences(values, m)
    contrast = np.array([1] * m + [-2] * m + [1] * m)
    correlations = np.correlate(contrast, contrast, "full") / (contrast @ contrast)
    return math.sqrt(squares.mean()), len(squares) / (correlations**2).sum()


def cycle_floor(values, m):
    """Return 0.75 times the largest σ̂ from blocks of m/2, m/4 and so on."""
    halves = [m // 2**k for k in range(1, 20) if m // 2**k]
    return 0.75 * max((long_run_deviation(values, half)[0] for half in halves), default=0)


def band_width(stretch, bandwidth, slope, freedom, alpha):
    """Return the half-width (u) of a confidence band over a stretch, in standard errors."""
    chances = 1 + stretch * kernel_constants(slope)[1] / (math.pi * bandwidth)
    return optimize.brentq(
        lambda u: chances * (1 + u**2 / freedom) ** (-freedom / 2) - alpha, 0, 1e4, xtol=1e-13
    )


class SequentialWindow:
    """One window of a level, slope or spread, for samples at times 0, 1, 2 …"""

    def __init__(self, values, start, duration, bandwidth, kind, period, is_finer=False):
        self.duration = duration
        self.h = bandwidth
        self.kind = kind
        self.period = period
        points = range(start, start + duration + 1)
        times = np.arange(len(values))
        rows = np.array([weights(times, s, bandwidth, kind == "slope") for s in points])
        self.d = rows @ values
        self.norm = np.linalg.norm(rows, axis=1).max()
        self.gain = np.abs(rows).sum(axis=1).max()
        self.deviation = np.ptp(self.d) if kind == "spread" else np.abs(self.d).max()
        self.values = values[start - bandwidth : start + duration + bandwidth + 1]
        self.sigma, self.freedom = long_run_deviation(self.values, bandwidth // 2)
        if is_finer:
            self.sigma *= max(self.sigma / long_run_deviation(self.values, bandwidth // 4)[0], 1)
        self.sigma = max(self.sigma, cycle_floor(self.values, bandwidth // 2))
        self.points = 2 * math.ceil(period / duration)
        self.k = self.points * duration / (duration + 2 * bandwidth)

    def critical_value(self, alpha):
        """Return the margin for the noise, in standard errors."""
        if self.kind != "spread":
            return stats.t.isf(alpha / self.k, self.freedom)
        stretch = self.period + self.duration
        return math.sqrt(2) * band_width(stretch, self.h, False, self.freedom, alpha)

    def bound(self, alpha):
        """Return the upper bound on the deviation, without rounding and bursts."""
        return self.deviation + self.critical_value(alpha) * self.sigma * self.norm

    def p_value(self, tolerance):
        """Return the alpha at which the bound equals the tolerance."""
        return optimize.brentq(lambda p: self.bound(p) - tolerance, 1e-30, 1, xtol=1e-40)

    def bound_in_a_burst(self, alpha):
        """Return the bound in which each point has the sample-to-sample variance near it."""
        squares = np.pad(second_differences(self.values, 1), 1, constant_values=np.nan)
        local = np.array([np.nanmean(squares[i : i + 2 * self.h + 1]) for i in range(len(self.d))])
        assert local.max() > 2.5 * local.mean()
        errors = np.sqrt(local) * self.norm
        if self.kind == "spread":
            return self.deviation + self.critical_value(alpha) * errors.max()
        return (np.abs(self.d) + stats.norm.isf(alpha / self.points) * errors).max()

    def certain_deviation(self, alpha):
        """Return the deviation that a finer rung is sure of, by a median noise estimate."""
        m = self.h // 2
        typical, before = (np.median(second_differences(self.values, n)) for n in (m, m // 2))
        sigma = math.sqrt(typical * max(typical / before, 1) / stats.chi2.median(1))
        stretch = self.period + self.duration
        freedom = len(self.values) / m / 2
        width = band_width(stretch, self.h, self.kind == "slope", freedom, alpha)
        return self.deviation - width * sigma * self.norm * (2 if self.kind == "spread" else 1)


LADDER_SHARES = {1: 0.75, 2: 0.2, 4: 0.05}  # of alpha, by what h is divided by


def ladder_bound(values, start, duration, widest, divisor, kind, alpha, period):
    """Return the bound of one rung's window, raised to what the finer rungs are sure of."""
    window, *finer = (
        SequentialWindow(values, start, duration, widest // each, kind, period, each > 1)
        for each in LADDER_SHARES
        if each >= divisor
    )
    vetoes = (each.certain_deviation(alpha) for each in finer)
    return max([window.bound(alpha * LADDER_SHARES[divisor]), *vetoes])


def rounding_bias(step, repeated, scatter):
    """Return the largest bias that readings in steps can give their mean."""
    spread = max(scatter / step, 1 / (2 * math.sqrt(math.pi) * repeated))
    return step / 2 * math.exp(-2 * math.pi**2 * max(spread**2 - 1 / 4, 0))


def scatter(window):
    """Return the root mean square distance of the readings from the trend of a level."""
    return math.sqrt(np.mean((window.values[window.h : -window.h] - window.d) ** 2))


def default_deviation(values, bandwidth):
    """Return the one-off test's σ̂ and ν, where one variance serves the whole recording."""
    n = len(values)

    def memory(m):
        single = np.mean((values[: -2 * m] - 2 * values[m:-m] + values[2 * m :]) ** 2) / 6
        return max(second_differences(values, m).mean() / single, 1)

    m = round(1.5 * n ** (1 / 3))
    while (wanted := min(round(6 * memory(m)), bandwidth // 2)) > 1.1 * m:
        m = wanted
    sigma, freedom = long_run_deviation(values, m)
    sigma *= math.sqrt(1 + min((memory(m) - 1 / memory(m)) / m, 0.3))
    return max(sigma, cycle_floor(values, m)), freedom


class PaperTest:
    """The one-off test for X₁ … Xₙ at times i/n, with h and δ given in samples."""

    def __init__(self, values, duration, bandwidth, slope, m, tau):
        n = self.n = len(values)
        self.slope = slope
        self.h = bandwidth / n
        self.length = duration
        self.t = np.arange(1, n + 1) / n
        self.inner = range(bandwidth, n - bandwidth)
        self.d = {i: weights(self.t, self.t[i], self.h, slope) @ values for i in self.inner}
        self.worst = {
            i: max(abs(self.d[j]) for j in range(i, i + duration + 1))
            for i in range(bandwidth, n - bandwidth - duration)
        }
        self.minimax = min(self.worst.values())
        self.rate = math.sqrt(n * self.h ** (3 if slope else 1))
        self.norm, self.roughness = kernel_constants(slope)

        estimates = np.array(list(self.d.values()))
        by_rate = 2 * estimates.std() * math.sqrt(abs(math.log(self.h))) / self.rate
        self.phi = max(by_rate, 0.05 * (estimates.max() - estimates.min()))

        squares = [
            (values[i - m : i].sum() - values[i : i + m].sum()) ** 2 / (2 * m)
            for i in range(m, n - m + 1)
        ]
        middles = self.t[m - 1 : n - m]
        self.sigma = np.array(
            [
                math.sqrt(np.average(squares, weights=kernel((middles - t) / tau)))
                for t in np.clip(self.t, middles[0], middles[-1])
            ]
        )

    def near_optimal(self, phi):
        """Return the starts of the windows whose deviation is within phi of the best."""
        return [i for i, worst in self.worst.items() if worst - self.minimax <= phi]

    def near_extremal(self):
        """Return the points of those windows whose deviation is within phi of the best too."""
        phi = self.phi
        covered = {j for i in self.near_optimal(phi) for j in range(i, i + self.length + 1)}
        return [
            i
            for i in self.inner
            if i in covered
            and (abs(self.minimax - self.d[i]) <= phi or abs(self.minimax + self.d[i]) <= phi)
        ]

    def gumbel_p_value(self, points, room):
        """Return the Gumbel limit of the chance that the largest error exceeds `room`."""
        rho = math.sqrt(self.h)
        ell = math.sqrt(2 * math.log(self.roughness * rho / (2 * math.pi * self.h)))
        largest = max(self.sigma[i] for i in points)
        effective = 0
        for first in (i for i in points if i - 1 not in points):
            last = next(i for i in points if i >= first and i + 1 not in points)
            for block in range(max(int((last - first) / self.n / (rho + 2 * self.h)), 1)):
                sigma = self.sigma[first + round(block * (rho + 2 * self.h) * self.n)]
                effective += math.exp(-(ell**2) / 2 * (largest**2 / sigma**2 - 1))
        target = math.log(max(effective, 1))
        log_w = optimize.brentq(lambda x: x + x**2 / (2 * ell**2) - target, -1e-9, 100)
        a = ell + log_w / ell
        statistic = self.rate * a / (self.norm * largest) * room - a**2
        return stats.gumbel_r.sf(statistic)

    def gaussian_critical_value(self, points, alpha, draws, rng):
        """Return the 1 − α quantile of the largest simulated error (Z), divided by the rate."""
        rows = [
            -np.sign(self.d[i])
            * self.sigma
            * equivalent_kernel((self.t - self.t[i]) / self.h, self.slope)
            / math.sqrt(self.n * self.h)
            for i in points
        ]
        maxima = (np.array(rows) @ rng.standard_normal((self.n, draws))).max(axis=0)
        return np.quantile(maxima, 1 - alpha) / self.rate


DRIFT_WINDOWS = {10: 1, 20: 1, 28: 1, 40: 1, 56: 2, 80: 2, 112: 4, 160: 4}  # steps: cells a bin
# The share of the variance that remembers, and for how many durations.
DRIFT_MODELS = (0, 1), (1, 0.05), (1, 0.15), (0.3, 0.25), (0.5, 0.6), (0.9, 2), (1, 20)
DRIFT_PRIORS = 2, 1, 1, 1, 1, 0.12, 14
EVEN_PRIORS = 2, 1, 1, 1, 1, 0.12, 1


def correlation_of_means(t, width, memory):
    """Return the correlations between the means of `width` readings, 1/20 apart, around each t."""
    readings = (t[:, None] + np.arange(width) / 20).ravel()
    means = np.kron(np.eye(len(t)), np.ones(width) / width)
    covariance = means @ np.exp(-abs(readings[:, None] - readings) / memory) @ means.T
    return covariance / covariance[0, 0]


def drift_bins(cells, steps):
    """Return the times and values of a window's bins that have samples. Empty cells are NaN."""
    cells = cells[-steps - 1 :]
    width = DRIFT_WINDOWS[steps]
    cuts = range(width + (steps + 1) % width, steps + 1, width)
    bins = [each[np.isfinite(cells[each])] for each in np.split(np.arange(steps + 1), cuts)]
    return np.array([(each.mean() / 20, cells[each].mean()) for each in bins if len(each)]).T


def drift_window(cells, steps, priors=DRIFT_PRIORS):
    """Return the slope, each model's standard error and weight, and ν. Empty cells are NaN."""
    t, y = drift_bins(cells, steps)
    width = DRIFT_WINDOWS[steps]
    noises = [
        share * correlation_of_means(t, width, memory) + (1 - share) * np.eye(len(t))
        for share, memory in DRIFT_MODELS
    ]
    return mixture(t, y, noises, priors)


def mixture(t, y, noises, priors):
    """Return the slope, its standard error under each covariance, their weights, and ν."""
    weights = np.linalg.pinv(np.vander(t, 2))[0]
    freedom = len(t) - 3
    free = linalg.null_space(np.vander(t, 3).T)
    residuals = free @ free.T @ y
    shown = np.diag(free @ free.T)
    variances = []
    likelihoods = []
    for noise in noises:
        covariance = free.T @ noise @ free
        squares = y @ free @ np.linalg.inv(covariance) @ free.T @ y
        likelihoods.append(-np.linalg.slogdet(covariance)[1] / 2 - freedom / 2 * np.log(squares))
        variances.append(weights @ noise @ weights * squares / freedom)
    uneven = max(np.sum(weights**2 * residuals**2 / shown) / variances[0], 1)
    errors = np.sqrt(np.maximum(variances, variances[0]) * uneven)
    return weights @ y, errors, special.softmax(likelihoods + np.log(priors)), freedom


def least_movement(cells, steps):
    """Return the drift that a window's shape shows, for cells of one reading each."""
    cells = cells[-steps - 1 :]
    errors = []
    slopes = []
    for duration in np.lib.stride_tricks.sliding_window_view(cells, 21):
        t, y = np.flatnonzero(np.isfinite(duration)) / 20, duration[np.isfinite(duration)]
        _, by_model, beliefs, _ = drift_window(duration, 20, EVEN_PRIORS)
        step = np.quantile(abs(np.diff(y, 2)), 0.5, method="higher") / 0.6745 / math.sqrt(2)
        errors.append(min(by_model @ beliefs, step * math.sqrt(1.2 * len(y))))
        pairs = [(y[j] - y[i]) / (t[j] - t[i]) for j in range(len(y)) for i in range(j)]
        slopes.append(abs(np.quantile(pairs, 0.5, method="higher")))
    quiet = sorted(errors)[len(errors) // 4]
    t, y = drift_bins(cells, steps)
    end_slope = np.polyfit(t - t[-1], y, 2)[1]
    return max(max(slopes) - 3 * quiet, abs(end_slope) - quiet)


def drift_bound(cells, steps, alpha, period):
    """Return the bound of a two-sided drift without rounding. The period is in durations."""
    slope, errors, beliefs, freedom = drift_window(cells, steps)
    chance = min(alpha, 0.05 * (alpha / 0.05) ** 0.75) / (30 * max(period * 20 / steps, 1))
    margin = optimize.brentq(
        lambda room: beliefs @ stats.t.sf(room / errors, freedom) - chance, 0, 1e6, xtol=1e-13
    )
    shorter = (drift_window(cells, each, EVEN_PRIORS) for each in DRIFT_WINDOWS if each < steps)
    return max(
        abs(slope) + margin,
        least_movement(cells, steps),
        *(abs(drift) - errors_of @ beliefs_of for drift, errors_of, beliefs_of, _ in shorter),
    )


def wander_margin(values, duration, chance):
    """Return a spread's margin for noise that remembers, from 41 bins of equally many values."""
    y = values.reshape(41, -1).mean(axis=1)
    t = (np.arange(41) + 0.5) * 2 / 41
    width = len(values) // 41
    spaced = np.arange(41) * width / 20
    noises = [
        share * correlation_of_means(spaced, width, memory * width) + (1 - share) * np.eye(41)
        for share, memory in DRIFT_MODELS
    ]
    _, errors, beliefs, freedom = mixture(t, y, noises, (2, *[1 / 3] * 4, 0.04, 1))
    change = optimize.brentq(
        lambda room: beliefs @ stats.t.sf(room / (2 * errors), freedom) - chance / 3, 0, 1e6
    )
    return change * math.sqrt(duration / len(values))
