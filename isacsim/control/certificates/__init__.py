"""Upper bounds that no design can pass. docs/certificates.md derives them.

    bound       `upper_bound`, which picks among the others by the objective's `formula`
    snrs        the weighted SNRs, for which one beam is best: `covering` bounds a set by the cuts that `support` gives
    service     the weakest user's SINR and the sum rate: `whitening` bounds their modes by what `energy` gives

Each bound holds at any value of its multipliers. A search only makes it tighter, so its effort can be limited.
"""
