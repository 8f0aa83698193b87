"""Run as a program with four CPU devices: sharded batches against the same keys on one device."""

import sys

import jax
import jax.numpy as jnp
import numpy as np

import jsvar
from tests.samplers import support
from tests.samplers.smc import test_smc
from tests.samplers.test_kernels import MODELS, fit


def batch(sampler, keys):
    return jax.vmap(sampler)(keys)


def layouts(sampler, keys):
    line, grid = jax.make_mesh((4,), ("i",)), jax.make_mesh((2, 2), ("i", "j"))
    auto = jax.sharding.Mesh(np.array(jax.devices()), ("i",))
    one, quick = jax.P("i"), support.quick_jit

    def on(mesh, *axes, keys=keys):
        return jax.device_put(keys, jax.NamedSharding(mesh, jax.P(*axes)))

    def mapped(function, mesh, out=one):
        return quick(jax.shard_map(function, mesh=mesh, in_specs=one, out_specs=out))

    partly = jax.shard_map(
        jax.vmap(sampler), mesh=grid, in_specs=one, out_specs=one, axis_names={"i"}
    )

    def total(keys):
        return jax.lax.psum(jnp.exp(batch(sampler, keys).log_weight).sum(), "i")

    def in_context():
        with jax.set_mesh(line):
            return quick(batch)(sampler, on(line, "i"))

    def nested(mesh, *axes):
        square = on(mesh, *axes, keys=keys.reshape(8, -1))
        found = jax.device_get(quick(jax.vmap(jax.vmap(sampler)))(square))
        return type(found)(*(x.reshape(-1, *x.shape[2:]) for x in found))

    return {
        "make_mesh": lambda: quick(jax.vmap(sampler))(on(line, "i")),
        "shard_map": lambda: mapped(jax.vmap(sampler), line)(on(line, "i")),
        "set_mesh": in_context,
        "raw keys": lambda: quick(batch)(sampler, on(line, "i", keys=jax.random.key_data(keys))),
        "full": lambda: support.full(sampler, on(grid, ("i", "j"))),
        "nested": lambda: nested(grid, "i", "j"),
        "nested in one axis": lambda: nested(line, "i"),
        "replicated": lambda: quick(batch)(sampler, on(line)),
        "no jit": lambda: batch(sampler, on(line, "i")),
        "auto": lambda: quick(batch)(sampler, on(auto, "i")),
        "one axis of two": lambda: mapped(jax.vmap(sampler.full), grid)(on(grid, "i")),
        "partly manual": lambda: quick(partly)(on(grid, ("i", "j"))),
        "psum": lambda: mapped(total, line, jax.P())(on(line, "i")),
    }


def the_paper_s_steps():
    def step(key):
        candidate = jsvar.haar_rotation(key, 3)
        table = jsvar.admissibility_table(candidate, jnp.eye(3)[None, :2])
        return jsvar.assign_columns(key, table).log_count

    mesh, keys = jax.make_mesh((4,), ("i",)), jax.random.split(jax.random.key(0), 64)
    spread, steps = jax.device_put(keys, jax.NamedSharding(mesh, jax.P("i"))), jax.vmap(step)
    mapped = jax.shard_map(steps, mesh=mesh, in_specs=jax.P("i"), out_specs=jax.P("i"))
    for function in (steps, mapped):
        np.testing.assert_allclose(jax.jit(function)(spread), jax.jit(steps)(keys))


def main(method, *names):
    if not names:
        the_paper_s_steps()
    if method == "smc":
        tuner = support.smc(apart=True, look_ahead=True)
        sampler = support.build(fit("asymmetric"), test_smc.EVERYTHING, "sequential", tuner)
    elif method == "stable":
        posterior = jsvar.fit(support.series(3).cumsum(), 2, prior="flat", stable=True)
        sampler = support.build(posterior, {"s": ["a, b > 0"]}, "rwz")
    else:
        sampler = support.build(fit(MODELS[method][0]), MODELS[method][1], method)
    keys = jax.random.split(jax.random.key(0), 2**14 if method == "cmy" else 512)
    impact, logs = jax.device_get(support.quick_jit(batch)(sampler, keys))
    kept, ways = logs > -np.inf, layouts(sampler, keys)
    assert kept.any()
    for name in names or ways:
        found = ways[name]()
        if name == "psum":
            np.testing.assert_allclose(found, np.exp(logs).sum(), rtol=1e-9)
            continue
        if not name.startswith(("nested", "replicated")):
            assert not found.log_weight.sharding.is_fully_replicated, name
        found = jax.device_get(found)
        np.testing.assert_allclose(found.log_weight, logs, atol=1e-8, err_msg=name)
        columns = found.impact[kept][..., : impact.shape[2]]
        same = np.isclose(columns, impact[kept], atol=1e-8).all(axis=(1, 2))
        assert same.mean() >= (0.95 if method == "read" else 1), name  # read magnifies rounding


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", 4)
    jax.config.update("jax_enable_x64", True)
    main(*sys.argv[1:])
