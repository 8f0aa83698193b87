"""`jsvar doctor`: the devices, a check of each against closed forms, and their speed."""

import platform
from argparse import Namespace
from importlib.metadata import version

from jsvar.api import fit
from jsvar.cli import hardware
from jsvar.engine.devices import Devices
from jsvar.numerics.deferred import jax
from jsvar.numerics.platforms import gpu_plugin, memory_of
from jsvar.numerics.precision import computing
from jsvar.posteriors.posterior import Fitted, fitted_of
from jsvar.restrictions import Scheme, build_scheme
from jsvar.runs import checkup
from jsvar.runs.preparation import prepare
from jsvar.runs.settings import Settings
from jsvar.studies import designs, patterns
from jsvar.support.version import __version__
from jsvar.support.wording import devices_named

SECONDS = 1.5  # of each timing
VARIABLES, ROWS, LAGS, SHOCKS, SIGNS, RANKINGS = 35, 145, 5, 8, 97, 8


def examine(arguments: Namespace) -> int:
    chosen = hardware.choose(arguments.platform)
    each = [Devices([device]) for device in chosen.all()]
    cpu = [] if chosen.is_cpu else _cpu()
    _say(f"jsvar {__version__}, Python {platform.python_version()}, JAX {version('jax')}")
    _say(f"GPU plugin: {gpu_plugin() or 'none'}")
    _say(f"A run here uses: {devices_named(chosen.facts())}")
    for text in chosen.warnings():
        _say(f"Warning: {text}")
    with computing():
        _say("\nClosed forms (a probability, a mean response, and double precision)")
        sound = [devices for devices in [*each, *cpu] if _is_sound(devices)]
        if failed := len(each) + len(cpu) - len(sound):
            _say(f"\n{failed} of {len(each) + len(cpu)} devices FAILED. Don't use them.")
            return 1
        _time([*cpu, *(each[:1] if len(each) > 1 and not chosen.is_cpu else []), chosen])
    _say("\nEvery device passed.")
    return 0


def _say(text: str) -> None:
    print(text, flush=True)


def _cpu() -> list[Devices]:
    try:
        return [Devices(jax.local_devices(backend="cpu")[:1])]
    except RuntimeError:
        _say("JAX_PLATFORMS leaves out the CPU, so there is nothing to compare with.")
        return []


def _is_sound(devices: Devices) -> bool:
    (device,), faults = devices.all(), []
    for method in checkup.METHODS:
        try:
            with devices.as_default():
                checks = checkup.closed_forms(devices, method)
        except jax.errors.JaxRuntimeError as error:
            faults.append(f"{method}: {str(error).splitlines()[0]}")
            continue
        faults += [
            f"{method}, {check.what}: {check.found:.15g}, and it should be {check.exact:.15g}"
            for check in checks
            if not check.passed
        ]
    memory = f", {size / 2**30:.1f} GiB for JAX" if (size := memory_of(device)) else ""
    _say(f"  {device} ({device.device_kind}{memory}): {'FAILED' if faults else 'passed'}")
    for fault in faults:
        _say(f"    {fault}")
    return not faults


def _model() -> tuple[Fitted, Scheme]:
    """Simulated, with the sizes of the paper's largest."""
    names = list(designs.simulate(0, VARIABLES, ROWS, LAGS).data.columns)
    pattern = patterns.generate(0, names, SHOCKS, SIGNS, RANKINGS)
    truth = designs.simulate(0, VARIABLES, ROWS, LAGS, pattern.signs)
    shrinkage = {"own": 0.1, "cross": 0.01}
    fitted = fitted_of(fit(truth.data, LAGS, random_walk="none", shrinkage=shrinkage))
    return fitted, build_scheme(pattern.shocks(truth), fitted.variables, fitted.sample)


def _time(choices: list[Devices]) -> None:
    """The first is the yardstick."""
    size = f"{VARIABLES} variables, {SHOCKS} shocks and {SIGNS + RANKINGS} restrictions"
    _say(f"\nSpeed on a simulated model of {size}")
    _say(f"  {'Method':<12}{'Candidates/s':>14}{'Ratio':>8}{'Compile, s':>12}  Devices")
    fitted, scheme = _model()
    for method in checkup.METHODS:
        with choices[0].as_default():
            prepared, rates = prepare(fitted, scheme, Settings(method), devices=choices[0]), []
        for devices in choices:
            rate, compiling = checkup.rate(prepared, devices, SECONDS)
            rates.append(rate)
            figures = f"{rate:>14,.0f}{rate / rates[0]:>8.1f}{compiling:>12.1f}"
            _say(f"  {method:<12}{figures}  {devices_named(devices.facts())}")
