"""The sequential sampler for hard models: one key runs a small particle filter, and gives one draw.

Arrays have the particles along their last axis, of length k. Whatever depends on the earlier
columns alone has length P there: k if each particle has its own, and 1 if all share them.
"""
