"""The log Jacobian of a transport map, up to a constant, beside the one that Stan adds up."""

import numpy as np


def log_slope(transport, white):
    k, kinks, shared = len(transport.root), transport.kinks, transport.shared
    turned, hyper = transport.root @ white[:k], transport.hyper(white)
    change, z = kinks.bent(shared.applied(turned))
    power, rate = transport.power[:, None], transport.tail_rate[:, None]
    followed = np.expm1(power * hyper) / power
    terms = [
        np.log(shared.own.gain(turned)) / 2,
        np.log1p(-kinks.depth[:, None] * np.exp(-np.abs(z) / kinks.width[:, None])),
        np.log1p(rate * transport.tail[:, None] * np.exp(-rate * change)),
        transport.block_sizes[:, None] * (transport.slopes @ followed),
        np.log(transport.funnels.gain(followed)) / 2,
        transport.pooling.log_share(transport.centre[:k, None] + hyper),
    ]
    return np.vstack(terms).sum(axis=0)
