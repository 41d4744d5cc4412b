"""Stan's variables in the words that a user knows them by."""

import re

MEANINGS = {
    "alpha": "the effect of {}",
    "effect_of": "the effect of {}",
    "r0": "R0 in {}",
    "r0_mean": "the regions' mean R0",
    "r0_sd": "the spread of R0 between regions",
    "gi_mean": "the generation interval's mean",
    "gi_sd": "the generation interval's sd",
    "delay_mean": "the mean delay to {}",
    "delay_dispersion": "the dispersion of the delay to {}",
    "dispersion": "the dispersion of {}",
    "noise_sd": "the size of the transmission noise",
    "infection_noise": "the size of the noise on infections",
    "log_seed": "the first infections of {}",
    "seed": "the first infections in {}",
    "seed_mean": "the regions' mean of first infections",
    "effect_sd": "the spread of effects between regions",
    "alpha_z": "the regional effect for {}",
    "regional_effect": "the regional effect for {}",
    "weekday_effect": "the weekday effect for {}",
    "fatality_ratio": "the ratio to cases for {}",
    "ifr_noise": "the fatality ratio in {}",
    "share": "the shares of R0",
    "rho": "the noise's autocorrelation",
}


def in_words(quantity: str) -> str:
    """``r0[Spain]`` as ``R0 in Spain``. An edited model's own names stay as they are."""
    name, label = re.findall(r"(?s)^([^\[]*)(?:\[(.*)\])?", quantity)[0]
    if name in MEANINGS and (label or "{}" not in MEANINGS[name]):
        return MEANINGS[name].format(label)
    return f"{name} for {label}" if label else name
