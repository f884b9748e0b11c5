"""The tape and its kernel, held to PyTensor's own values and automatic differentiation."""

import ctypes
from types import SimpleNamespace

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from bayesfish.engine import cache
from bayesfish.engine.autodiff import functions, internals, native
from bayesfish.engine.autodiff.scalars import settled
from bayesfish.engine.autodiff.tape import Op, Tape
from bayesfish.engine.autodiff.trace import Unroller, Unsupported

MATRIX = np.arange(12.0).reshape(3, 4) % 5

EXPRESSIONS = {
    "arithmetic": lambda x: (2 * x[0] - x[1]) * x[2] / (1 + x[3]) - 3 / x[0] + x[1] - x[1],
    "powers": lambda x: x**2 + x**3 + x**0.5 + x**-1.7 + x ** x[0] + 2**x + pt.sqrt(x) + pt.sqr(x),
    "logs": lambda x: pt.log(x) + pt.log1p(x) + pt.log10(x) + pt.log2(x) + pt.expm1(x) + pt.log1mexp(-x),
    "inverses": lambda x: pt.log(3 * pt.exp(2 * x + 1)) * pt.exp(pt.log(x) + 2) + pt.exp(2 * pt.log(x)),
    "sigmoids": lambda x: pt.sigmoid(x - 1) + pt.softplus(1 - x) + pt.tanh(x - 1) + pt.softplus(900 * x),
    "errors": lambda x: pt.erf(x - 1) + pt.erfc(x) + pt.erfcx(x) + pt.erfcx(60 * x),
    "gammas": lambda x: pt.gammaln(x) + pt.gammaln(x / 1000) + pt.gammaln(1e4 * x) / 1e4,
    "choices": lambda x: pt.maximum(x, 1) * pt.minimum(x, x[0] + 0.1) + abs(x - 1) + pt.clip(x, 0.5, 1.5),
    "switches": lambda x: (
        pt.where((x > 1) & ~(x >= 1.8) | (x <= 0.3), x**2, -x) + pt.floor(x) * pt.ceil(x) * x
    ),
    "reductions": lambda x: (
        x.prod() + x.max() * x.min() + (x[:, None] * x).sum(axis=0) + x.cumsum() * x.cumprod()
    ),
    "products": lambda x: (
        (MATRIX @ x).sum() * (x @ x) + (x[:3] @ MATRIX) + (pt.outer(x, x) @ MATRIX.T).mean()
    ),
    "shared exponentials": lambda x: pt.exp(x[0] + np.array([0, -3, 19, 25])) * pt.exp(-2 * x - 1),
    "squares over one sigma": lambda x: (
        -0.5 * ((np.arange(300.0) / 50 - x[np.arange(300) % 3]) / (2 * x[3] + 1)) ** 2 - pt.log(x[3])
    ),
    "squares over several": lambda x: (
        (MATRIX.ravel() / x[np.arange(12) % 2]) ** 2 + (x[2] / x[np.arange(12) // 3]) ** 2
    ),
    "long sums": lambda x: (
        (pt.exp(np.vander(np.linspace(-1, 1, 9), 4) @ x / 9).cumsum() @ np.arange(9.0) - 3 * x.sum() + 1) * x
    ),
    "indexing": lambda x: x[::-1] * x[[0, 0, 3, 1]] + x.reshape((2, 2)).T.ravel() ** 2,
    "updates": lambda x: x[1:3].set(x[0]) * x[[0, 0, 2]].inc(x[1:] ** 2) * pt.ones(4)[2].set(x[3]),
    "joins": lambda x: (
        pt.concatenate([x[2:], [1.0], x[:1]]) * pt.stack([x[0], 2.0, x[1], x[0]]) * pt.full(4, x[1])
    ),
}


def compiled(expression, size):
    tape, x = Tape(), pt.vector("x", shape=(size,))
    inputs, total = [tape.input() for _ in range(size)], expression(x).sum()
    (value,) = Unroller(tape).evaluate([total], {x: np.array(inputs, dtype=object)})
    program = tape.program(inputs, [settled(value[()])])
    return native.Function(program, size, np.zeros(size), np.eye(size)), x, total


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_values_and_gradients_are_pytensors(name):
    ours, x, total = compiled(EXPRESSIONS[name], 4)
    theirs = pytensor.function([x], [total, pytensor.grad(total, x)], mode="FAST_COMPILE")
    for point in np.random.default_rng(1).uniform(0.1, 2, (10, 4)):
        (value,), (gradient,) = ours.with_gradient(point)
        assert value == pytest.approx(theirs(point)[0], rel=1e-11)
        assert gradient == pytest.approx(theirs(point)[1], rel=1e-8, abs=1e-9)


def test_a_branch_not_taken_cannot_spoil_the_gradient():
    ours, *_ = compiled(lambda x: pt.where(x > 0, pt.sqrt(x), 3 * x), 2)
    (value,), (gradient,) = ours.with_gradient(np.array([4.0, -1.0]))
    assert (value, *gradient) == pytest.approx((-1, 0.25, 3))


def test_expm1_is_right_to_rounding_near_zero_and_far_from_it():
    points = np.concatenate([sign * np.geomspace(1e-300, 700, 20_000) for sign in (1, -1)])
    values, slopes = compiled(pt.expm1, 1)[0].with_gradient(points[:, None])
    np.testing.assert_allclose(values, np.expm1(points), rtol=1e-15)
    np.testing.assert_allclose(slopes[:, 0], np.exp(points), rtol=1e-15)


def test_an_operation_that_cannot_be_compiled_is_named():
    with pytest.raises(Unsupported, match=r"(?i)use of cos"):
        compiled(pt.cos, 2)


def test_the_kernel_numbers_operations_as_the_tape_does():
    assert all(getattr(functions, op.name) == op for op in Op if op not in (Op.INPUT, Op.GATE))


@pytest.fixture(scope="module")
def object_code():
    """One real compilation, for all the tests of the cache."""
    made = native._compiled()
    return made, internals.object_code(made)


@pytest.fixture
def own_cache(object_code, tmp_path, monkeypatch):
    """An empty cache, and a count of compilations."""
    (made, blob), compilations = object_code, []
    monkeypatch.setenv("BAYESFISH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(native, "_compiled", lambda: compilations.append(1) or made)
    monkeypatch.setattr(internals, "object_code", lambda _: blob)
    monkeypatch.setattr(native, "kernel", native.kernel.__wrapped__)
    return compilations


def works(monkeypatch):
    """Load the kernel as a new process would, and see that it gives a right answer."""
    loaded = native.kernel()
    with monkeypatch.context() as patch:
        patch.setattr(native, "kernel", lambda: loaded)
        return compiled(pt.exp, 1)[0](np.ones(1)).item() == pytest.approx(np.e)


def test_the_kernel_is_compiled_once_and_kept_private(own_cache, monkeypatch):
    assert works(monkeypatch) and works(monkeypatch)
    assert len(own_cache) == 1
    assert not (cache.folder().stat().st_mode | cache.entries()[0].stat().st_mode) & 0o077
    assert cache.clear() == 1 and not cache.entries()


@pytest.mark.parametrize("fault", ["cut off", "flipped", "open to others", "another processor"])
def test_an_entry_that_cannot_be_trusted_is_compiled_again(own_cache, monkeypatch, fault):
    native.kernel()
    (entry,) = cache.entries()
    content = entry.read_bytes()
    if fault == "another processor":
        monkeypatch.setattr(internals, "processor", lambda: "other")
    elif fault == "open to others":
        entry.chmod(0o666)
    else:
        entry.write_bytes(
            content[:900] if fault == "cut off" else content[:900] + b"\xcc" * 40 + content[940:]
        )
    assert works(monkeypatch) and len(own_cache) == 2


def test_moved_internals_and_an_unwritable_cache_only_cost_time(own_cache, monkeypatch, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert works(monkeypatch)
    monkeypatch.setattr(internals, "load_object_code", lambda blob: blob.moved)
    assert works(monkeypatch)


def test_on_windows_the_c_library_is_named(object_code, monkeypatch):
    real = ctypes.CDLL

    def as_on_windows(name):
        return real({"ucrtbase": None}[name])

    monkeypatch.setattr(internals, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(internals, "ctypes", SimpleNamespace(CDLL=as_on_windows))
    assert internals.object_code(object_code[0]).partition(b"\n")[0] == object_code[1].partition(b"\n")[0]


def test_the_kernel_is_kept_where_the_processors_features_cannot_be_listed(own_cache, monkeypatch):
    def unlisted():
        raise RuntimeError("failed to get host cpu features.")

    monkeypatch.setattr("llvmlite.binding.get_host_cpu_features", unlisted)
    assert works(monkeypatch) and works(monkeypatch) and len(own_cache) == 1


def test_the_cache_is_bounded(own_cache):
    for number in range(40):
        cache.write(str(number), b"code")
    assert len(cache.entries()) == 16
