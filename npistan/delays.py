"""Delay distributions, in days: the generation interval, and infection to each outcome.

A parameter may be a prior instead of a number, which makes the delay uncertain. ``days`` is the
number of lags kept, from lag 0; by default enough for 99.9% of the probability. It can be at most
366. The lags kept are rescaled to sum to 1 unless ``rescale`` is false, and a fit says so if they
drop more than 1% of a delay. The COVID-19 defaults keep their paper's 28, 32 and 48 days, until you
lengthen such a delay without naming ``days``.

>>> round(Sum(parts=[Gamma(mean=5.1, sd=4.4), Gamma(mean=17.8, sd=8.0)]).moments()[0], 1)
22.9
"""

from npistan._study.delays import Gamma, LogNormal, NegativeBinomial, Probabilities, Sum, bootstrap

__all__ = ["Gamma", "LogNormal", "NegativeBinomial", "Probabilities", "Sum", "bootstrap"]
